package sim

// agenda is a binary min-heap of values by time. container/heap would allocate for each entry.
type agenda[T any] []entry[T]

type entry[T any] struct {
	at    float64
	value T
}

func (a *agenda[T]) push(at float64, value T) {
	h := append(*a, entry[T]{})
	i := len(h) - 1
	for ; i > 0 && h[(i-1)/2].at > at; i = (i - 1) / 2 {
		h[i] = h[(i-1)/2]
	}
	h[i] = entry[T]{at, value}
	*a = h
}

func (a *agenda[T]) pop() (float64, T) {
	h := *a
	first, last := h[0], h[len(h)-1]
	h = h[:len(h)-1]
	i := 0
	for child := 1; child < len(h); child = 2*i + 1 {
		if child+1 < len(h) && h[child+1].at < h[child].at {
			child++
		}
		if h[child].at >= last.at {
			break
		}
		h[i], i = h[child], child
	}
	if len(h) > 0 {
		h[i] = last
	}
	*a = h
	return first.at, first.value
}

// line is a first-in, first-out queue.
type line[T any] struct {
	items []T
	head  int
}

func (l *line[T]) empty() bool { return l.head == len(l.items) }

func (l *line[T]) push(item T) { l.items = append(l.items, item) }

func (l *line[T]) pop() T {
	item := l.items[l.head]
	if l.head++; 2*l.head >= len(l.items) {
		l.items, l.head = l.items[:copy(l.items, l.items[l.head:])], 0
	}
	return item
}
