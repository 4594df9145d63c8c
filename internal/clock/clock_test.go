package clock

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"
)

func TestSleepersNeverWakeEarly(t *testing.T) {
	var sleepers sync.WaitGroup
	for i := range 3000 {
		sleepers.Go(func() {
			d, began := time.Duration(i*7919%20_000)*time.Microsecond, time.Now()
			if Sleep(d); time.Since(began) < d {
				t.Errorf("slept %v of %v", time.Since(began), d)
			}
		})
	}
	sleepers.Wait()
}

func TestShortSleepOvertakesALongOne(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	long := make(chan error)
	go func() { long <- SleepUntil(ctx, time.Now().Add(time.Hour)) }()
	for range 5 {
		Sleep(time.Millisecond)
	}
	cancel()
	if err := <-long; !errors.Is(err, context.Canceled) {
		t.Errorf("the long sleep ended with %v", err)
	}
	if room := sharedRoom(); room != nil && len(room.sleepers) > 0 {
		t.Errorf("%d sleepers were left behind", len(room.sleepers))
	}
}

func TestTimers(t *testing.T) {
	for name, timer := range map[string]*Timer{"best": NewTimer(), "portable": {alarm: newPortableAlarm(), lead: maxLead}} {
		for _, d := range []time.Duration{-1, 0, 50 * time.Microsecond, 3 * time.Millisecond} {
			if began := time.Now(); !timer.Wait(d) || time.Since(began) < d {
				t.Errorf("%s: waited %v of %v", name, time.Since(began), d)
			}
		}
		time.AfterFunc(time.Millisecond, timer.Close)
		if timer.Wait(time.Hour) || timer.Wait(0) {
			t.Errorf("%s: Wait succeeded after Close", name)
		}
	}
}

func BenchmarkOversleep(b *testing.B) {
	const d = 200 * time.Microsecond
	for name, sleep := range map[string]func(time.Duration){"clock": Sleep, "time": time.Sleep} {
		b.Run(name, func(b *testing.B) {
			var late []time.Duration
			for b.Loop() {
				began := time.Now()
				sleep(d)
				late = append(late, time.Since(began)-d)
			}
			slices.Sort(late)
			b.ReportMetric(late[len(late)/2].Seconds()*1e6, "median-µs-late")
		})
	}
}
