package capacity

import (
	"errors"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/internal/text"
)

// Spares is what the SLOs must survive. The zero value is nothing.
type Spares struct {
	Pods  int // lost at once, besides a zone
	Zones int // over which pods are spread evenly; one is lost
	// Availability is the share of time for which enough pods must be up, if
	// each is up for PodAvailability of it, independently.
	Availability, PodAvailability float64
}

func (s Spares) validate() error {
	switch {
	case s.Pods < 0 || s.Pods > maxPods:
		return errors.New("--spare must be from 0 to 100,000 pods")
	case s.Zones < 0 || s.Zones == 1 || s.Zones > 100:
		return errors.New("--zones must be from 2 to 100: in a single zone, no pod survives its loss")
	case !(s.Availability >= 0 && s.Availability < 1):
		return errors.New("--availability must be below 100%, such as 99.99%")
	case s.Availability > 0 && !(s.PodAvailability >= 0.1 && s.PodAvailability < 1):
		return errors.New("--pod-availability must be at least 10% and below 100%, such as 99%")
	}
	return nil
}

// total is the fewest pods of which the needed number survive.
func (s Spares) total(needed int) int {
	total := needed + s.Pods
	if s.Zones > 0 {
		// The fullest zone holds ⌈total/zones⌉.
		total = (total*s.Zones + s.Zones - 2) / (s.Zones - 1)
	}
	if s.Availability == 0 {
		return total
	}
	return fewest(total, 20*total+1000, func(n int) bool {
		short := distuv.Binomial{N: float64(n), P: s.PodAvailability}.CDF(float64(needed - 1))
		return n >= total && short <= (1-s.Availability)*(1+1e-9)
	})
}

// survivors is the most pods that can be counted on out of a total.
func (s Spares) survivors(total int) int {
	return fewest(total, total+1, func(n int) bool { return s.total(n) > total }) - 1
}

func (s Spares) String() string {
	var losses, aims []string
	if s.Zones > 0 {
		losses = append(losses, "one of "+text.Plural(s.Zones, "zone"))
	}
	if s.Pods > 0 {
		losses = append(losses, text.Plural(s.Pods, "pod"))
	}
	if losses != nil {
		aims = append(aims, "to survive the loss of "+strings.Join(losses, " and "))
	}
	if s.Availability > 0 {
		percent := func(share float64) string { return strconv.FormatFloat(100*share, 'g', 12, 64) + "%" }
		aims = append(aims, "to have enough for "+percent(s.Availability)+" of the time, if each is up for "+
			percent(s.PodAvailability))
	}
	return strings.Join(aims, ", and ")
}
