//go:build !linux

package clock

import (
	"errors"
	"time"
)

type preciseAlarm struct{ portableAlarm }

func newPreciseAlarm() (*preciseAlarm, error) { return nil, errors.ErrUnsupported }

func (*preciseAlarm) set(time.Duration) {}
func (*preciseAlarm) onRing(func())     {}
