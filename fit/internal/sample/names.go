package sample

// MostEndpoints is how many endpoints are told apart.
const MostEndpoints = 255

// Names numbers the pods or the endpoints of a run, from 1.
type Names struct {
	names   []string
	numbers map[string]uint16
	latest  uint16 // most runs have one endpoint, which then costs no lookup
}

// Name returns the name that has the given number, or "" for 0.
func (n *Names) Name(number uint16) string {
	if number == 0 {
		return ""
	}
	return n.names[number-1]
}

// number is 0 for no name, and for any after the first most.
func (n *Names) number(name string, most int) uint16 {
	if name == n.Name(n.latest) {
		return n.latest
	}
	number, seen := n.numbers[name]
	if !seen && name != "" && len(n.names) < most {
		if n.numbers == nil {
			n.numbers = map[string]uint16{}
		}
		n.names = append(n.names, name)
		number = uint16(len(n.names))
		n.numbers[name] = number
	}
	n.latest = number
	return number
}
