package reconstruct

import (
	"cmp"
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

const (
	// PlausibleFall is how far below the best a hypothesis's log-likelihood may lie and the hypothesis still be
	// possible. It is twice the 95% point for two parameters, since a histogram's likelihood is jagged.
	PlausibleFall = 6
	// QueueingGain is how much better than unlimited workers some number must fit before the run counts as having shown
	// a queue.
	QueueingGain = 12
	// LeastLoad is the share of capacity below which a queue is an artefact.
	LeastLoad  = 0.2
	usualBonus = 2    // log-likelihood given to the usual delay, so that noise does not choose where it is flat
	broadStep  = 1.4  // between counts of workers tried, where the likelihood has a broad peak
	weakest    = 0.01 // the least strength of contention tried: a slowdown of 1%
)

// Trial is a hypothesis and how well it fits.
type Trial struct {
	Hypothesis
	LogLik float64

	curve    ContentionCurve
	Strength float64
	typical  int
}

// BestOf returns the likeliest trial, and the first of equals.
func BestOf(trials ...Trial) Trial {
	return slices.MaxFunc(trials, func(a, b Trial) int { return cmp.Compare(a.LogLik, b.LogLik) })
}

// PlainDelay is the delay to assume where queueing does not reveal it: the least latency if what lies above that looks
// exponential, otherwise none.
func PlainDelay(sortedLatencies []float64, maxDelay float64) float64 {
	const (
		lowFrom     = 0.1  // the bounds allow for sampling noise and light queueing
		lowTo       = 0.2  // on the first ratio
		highTo      = 2.5  // on the second
		leastSpread = 0.02 // of the least latency; less is jitter on a constant
	)
	least := min(stat.Percentile(sortedLatencies, 0.001), maxDelay)
	above := func(p float64) float64 { return stat.Percentile(sortedLatencies, p) - least }
	// For an exponential these ratios are 0.15 and 2.
	low, high := above(0.1)/above(0.5), above(0.75)/above(0.5)
	if low > lowFrom && low < lowTo && high < highTo && above(0.5) > leastSpread*least {
		return least
	}
	return 0
}

// withBestDelay fits the delay, holding the rest of the trial.
func (r *Reconstructor) withBestDelay(t Trial, halvings int) Trial {
	const stepsPerBin = 40 // the finest that the likelihood can see
	logLik := func(delay float64) float64 {
		t.Delay = delay
		return r.LogLikelihood(t.Hypothesis)
	}
	for halvings > 0 && r.MaxDelay/float64(int(4)<<halvings) < r.Bins.Unit/stepsPerBin {
		halvings--
	}
	grid := 4
	if r.MaxDelay < r.Bins.Unit/4 {
		grid = 1
	}
	delay, best := numeric.Maximise(logLik, 0, r.MaxDelay, grid, halvings)
	if plain := logLik(r.usualDelay) + usualBonus; plain > best {
		delay, best = r.usualDelay, plain
	}
	t.Delay, t.LogLik = delay, best
	return t
}

// WorkerSearch remembers the trial at each number of workers tried.
type WorkerSearch struct {
	most  int // any more would never all have been busy
	fit   func(workers int) Trial
	tried map[int]Trial
}

// NewWorkerSearch searches by a function that makes the trial for a number of workers.
func (r *Reconstructor) NewWorkerSearch(fit func(workers int) Trial) *WorkerSearch {
	return &WorkerSearch{most: r.MostSeen, fit: fit, tried: map[int]Trial{}}
}

// At returns the trial for a number of workers, making it only once.
func (w *WorkerSearch) At(workers int) Trial {
	if workers = max(workers, 1); workers >= w.most {
		workers = Unlimited
	}
	t, done := w.tried[workers]
	if !done {
		t = w.fit(workers)
		w.tried[workers] = t
	}
	return t
}

// Trials returns those made so far, by rising workers.
func (w *WorkerSearch) Trials() []Trial {
	trials := make([]Trial, 0, len(w.tried))
	for _, t := range w.tried {
		trials = append(trials, t)
	}
	slices.SortFunc(trials, func(a, b Trial) int { return cmp.Compare(a.Workers, b.Workers) })
	return trials
}

// scan tries a geometric series of counts, and returns the best.
func (w *WorkerSearch) scan(ratio float64) Trial {
	const decisive = 500  // a gain in log-likelihood that no later peak will beat
	const widening = 2500 // steps grow to 40% at a thousand workers
	none := w.At(Unlimited)
	best := none
	for workers := 1; workers < w.most; workers = max(workers+1,
		int(float64(workers)*max(ratio, 1+float64(min(workers, 1000))/widening))) {
		t := w.At(workers)
		if t.LogLik > best.LogLik {
			best = t
		}
		if gain := best.LogLik - none.LogLik; gain > decisive && workers > 2*best.Workers+2 && t.LogLik-none.LogLik < gain/2 {
			break
		}
	}
	return best
}

// Climb finds the peak near a count, and how far the plausible counts reach. Among thousands of workers it stops at a
// few in a thousand.
func (w *WorkerSearch) Climb(from int, ratio float64) {
	const mostMoves = 24  // bounds the time on a jagged likelihood
	const precision = 300 // one in this many workers
	best, finest := w.At(from), 1+min(from, w.most)/precision
	step := max(finest, int(float64(from)*(ratio-1)/2+0.5))
	for moves := 0; best.Workers != Unlimited && step >= finest && moves < mostMoves; moves++ {
		centre := best.Workers
		if best = BestOf(best, w.At(centre-step), w.At(centre+step)); best.Workers == centre {
			step /= 2
		}
	}
	for _, direction := range []int{-1, 1} {
		centre := min(best.Workers, w.most)
		for reach := finest; centre+direction*reach >= 1 && centre+direction*reach < w.most; reach += max(finest, reach/3) {
			if w.At(centre+direction*reach).LogLik < best.LogLik-PlausibleFall {
				break
			}
		}
	}
	w.At(Unlimited)
}

// SearchWorkers fits the number of workers and the delay of a hypothesis that queues in order, or shares its
// processors. pinned fixes the number.
func (r *Reconstructor) SearchWorkers(sharing bool, pinned int) []Trial {
	const queueStep = 1.13 // between counts tried: a queue's likelihood has a narrow peak
	search := func(halvings int) *WorkerSearch {
		return r.NewWorkerSearch(func(workers int) Trial {
			t := Trial{Hypothesis: Hypothesis{Workers: workers, Sharing: sharing}}
			if workers == Unlimited {
				t.Delay = r.usualDelay
				t.LogLik = r.LogLikelihood(t.Hypothesis) + usualBonus
				return t
			}
			return r.withBestDelay(t, halvings)
		})
	}
	fine := search(8)
	if pinned > 0 {
		return []Trial{fine.fit(pinned)}
	}
	ratio := queueStep
	if sharing {
		ratio = broadStep
	}
	fine.Climb(search(2).scan(ratio).Workers, ratio)
	return fine.Trials()
}

// ShowsQueue reports whether the run bounds the number of workers. A better fit is not enough: any real server has
// some tiny serial step, such as accepting a connection, that says nothing of where its capacity lies.
func (r *Reconstructor) ShowsQueue(best Trial, trials []Trial) bool {
	if best.Workers == Unlimited {
		return false
	}
	none := slices.DeleteFunc(slices.Clone(trials), func(t Trial) bool { return t.Workers != Unlimited })
	if len(none) == 0 {
		return true // the user pinned it
	}
	capacity := r.System(best.Hypothesis, queue.Service(r.MeanWork(best.Hypothesis), 1)).Capacity()
	return best.LogLik-BestOf(none...).LogLik > QueueingGain && r.TopRate() > LeastLoad*capacity
}

// JitterTrial is a hypothesis fitted by the two histograms.
type JitterTrial struct {
	Trial
	Waited, Direct stat.Moments // their service times
}

// TryThroughJitter fits the delay at which requests that waited and those that did not have the same mean work.
func (r *Reconstructor) TryThroughJitter(workers int, delay float64) JitterTrial {
	t := JitterTrial{Trial: Trial{Hypothesis: Hypothesis{Workers: workers, Delay: delay}, LogLik: math.Inf(-1)}}
	before := r.predecessorsOf(workers)
	var waited, direct Histogram
	const rounds = 5 // in which the delay settles
	for round := range rounds {
		if round > 0 {
			t.Delay = max(0, t.Delay+t.Direct.Mean()-t.Waited.Mean())
		}
		t.Waited, t.Direct = stat.Moments{}, stat.Moments{}
		work, _ := r.ServiceTimes(t.Hypothesis)
		for k, i := range r.Used {
			times, counts, counted := &t.Direct, &direct, work[k]
			if j := before[i]; j >= 0 && r.Finish(int(j))-r.Sent[i] > t.Delay {
				times, counts, counted = &t.Waited, &waited, max(work[k], 0)
			}
			if times.Add(counted); round == rounds-1 && !r.Info[i].Censored {
				counts.add(r.Bins.position(work[k] + t.Delay))
			}
		}
		if min(t.Waited.N, t.Direct.N) < sample.FewestToFit || t.Waited.Mean() <= 0 {
			return t
		}
	}
	// Each histogram's likelihood lacks a term that depends on its size.
	size := func(n float64) float64 {
		all, _ := math.Lgamma(n + 1.1*priorWeight)
		none, _ := math.Lgamma(1.1 * priorWeight)
		return all - none
	}
	n, m := waited.total(), direct.total()
	t.LogLik = r.Bins.logLikelihood(&waited, &waited) + r.Bins.logLikelihood(&direct, &direct) - size(n) - size(m) +
		size(n+m)
	return t
}
