package clock

import "time"

// Stopwatch tells the time as an offset from Start, as a run's records do.
type Stopwatch struct{ Start time.Time }

// Now is the time since Start.
func (s *Stopwatch) Now() time.Duration { return time.Since(s.Start) }
