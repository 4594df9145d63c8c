package ingest

import (
	"math"
	"slices"
	"sort"
	"time"
)

// A change of rate makes a new stage only if it is beyond chance, large enough
// to matter, and leaves enough on each side to measure.
const (
	splitDeviance  = 26 // twice the log likelihood ratio: about one false split in 10,000 steady files
	splitRatio     = 1.08
	shortestStage  = 2 * time.Second
	fewestInStage  = 30
	shortestPause  = time.Second
	mostRateStages = 100
)

// splitter finds the change points of a Poisson process by binary segmentation
// (Scott and Knott, 1974), from counts in bins of equal width.
type splitter struct {
	before    []int // the requests before each bin, and then in all
	width     time.Duration
	threshold float64
	strict    float64 // multiplies what a stage and a pause must last
}

// splitByRate returns the bins at which stages begin, other than the first.
// The first and last bins are not empty, and nor is any stage.
func splitByRate(counts []int, width time.Duration, closedLoop bool) []int {
	s := splitter{before: make([]int, len(counts)+1), width: width, strict: 1}
	if closedLoop { // whose rate dips whenever the service is slow
		s.strict = 5
	}
	for i, count := range counts {
		s.before[i+1] = s.before[i] + count
	}
	s.threshold = splitDeviance * s.dispersion()
	for ; ; s.strict *= 2 {
		var cuts []int
		for _, burst := range s.bursts() {
			from, to := burst[0], burst[1]
			cuts = append(cuts, from)
			// A coarse clock leaves the outer bins partly filled.
			if s.width >= 100*time.Millisecond {
				from, to = from+2, to-2
			}
			cuts = append(cuts, s.prune(from, s.segment(from, to), to)...)
		}
		if len(cuts) <= mostRateStages {
			return cuts[1:]
		}
	}
}

func (s *splitter) count(from, to int) float64 { return float64(s.before[to] - s.before[from]) }

// binOf returns the bin of the nth request, from 0.
func (s *splitter) binOf(n int) int { return sort.SearchInts(s.before, n+1) - 1 }

// dispersion estimates how many times more than Poisson the counts vary, as
// they do in real traffic. It compares neighbouring seconds, and takes the
// median so that changes of rate do not count.
func (s *splitter) dispersion() float64 {
	const medianChiSquare = 0.455
	window := int(max(time.Second/s.width, 1))
	var squares []float64
	for from := 0; from+2*window < len(s.before); from += window {
		if a, b := s.count(from, from+window), s.count(from+window, from+2*window); a+b > 0 {
			squares = append(squares, (a-b)*(a-b)/(a+b))
		}
	}
	if len(squares) < 8 {
		return 1
	}
	slices.Sort(squares)
	if estimate := squares[len(squares)/2] / medianChiSquare; estimate > 3 {
		return estimate
	}
	return 1
}

// bursts returns the ranges of bins between pauses in the load.
func (s *splitter) bursts() [][2]int {
	var bursts [][2]int
	from, previous := 0, 0
	for bin := range len(s.before) - 1 {
		if s.count(bin, bin+1) == 0 {
			continue
		}
		if s.isPause(previous+1, bin) {
			bursts, from = append(bursts, [2]int{from, previous + 1}), bin
		}
		previous = bin
	}
	return append(bursts, [2]int{from, previous + 1})
}

// isPause reports whether the empty bins would be past belief at the rates on
// both sides. A side with a mere straggler or two has no rate to speak of.
func (s *splitter) isPause(from, to int) bool {
	if float64(time.Duration(to-from)*s.width) < s.strict*float64(shortestPause) {
		return false
	}
	n, total := s.before[from], s.before[len(s.before)-1]
	longest := 0 // bins taken by fewestInStage requests
	if n >= fewestInStage {
		longest = from - s.binOf(n-fewestInStage)
	}
	if total-n >= fewestInStage {
		longest = max(longest, s.binOf(n+fewestInStage-1)+1-to)
	}
	return longest > 0 && float64(to-from)*fewestInStage/float64(longest) > s.threshold
}

// deviance measures the evidence for a change of rate at cut.
func (s *splitter) deviance(from, cut, to int) float64 {
	left, right := s.count(from, cut), s.count(cut, to)
	leftRate, rightRate, rate := left/float64(cut-from), right/float64(to-cut), (left+right)/float64(to-from)
	return 2 * (left*math.Log(leftRate/rate) + right*math.Log(rightRate/rate))
}

// bestCut returns 0 if the range is too short to split.
func (s *splitter) bestCut(from, to int) (best int, deviance float64) {
	margin := int(s.strict * float64(max(shortestStage/s.width, 3)))
	for cut := from + margin; cut <= to-margin; cut++ {
		if min(s.count(from, cut), s.count(cut, to)) < fewestInStage {
			continue
		}
		if d := s.deviance(from, cut, to); d > deviance {
			best, deviance = cut, d
		}
	}
	return best, deviance
}

// segment proposes cuts freely, since a short peak shows only once one of its
// edges is cut, and leaves it to prune to be strict.
func (s *splitter) segment(from, to int) []int {
	cut, deviance := s.bestCut(from, to)
	if deviance < s.threshold/3 {
		return nil
	}
	return slices.Concat(s.segment(from, cut), []int{cut}, s.segment(cut, to))
}

// prune drops the weakest cut, moving its neighbours to their best places,
// until each one left stands on its own evidence.
func (s *splitter) prune(from int, cuts []int, to int) []int {
	edges := slices.Concat([]int{from}, cuts, []int{to})
	for len(edges) > 2 {
		weakest, least := 0, s.threshold
		for i := 1; i < len(edges)-1; i++ {
			if d := s.support(edges[i-1], edges[i], edges[i+1]); d < least {
				weakest, least = i, d
			}
		}
		if weakest == 0 {
			break
		}
		edges = slices.Delete(edges, weakest, weakest+1)
		for i := max(weakest-1, 1); i <= min(weakest, len(edges)-2); i++ {
			if cut, _ := s.bestCut(edges[i-1], edges[i+1]); cut != 0 {
				edges[i] = cut
			}
		}
	}
	return edges[1 : len(edges)-1]
}

// support is the deviance of a cut, held under the threshold for a change too
// small to matter.
func (s *splitter) support(from, cut, to int) float64 {
	ratio := s.count(from, cut) / float64(cut-from) / (s.count(cut, to) / float64(to-cut))
	if max(ratio, 1/ratio) < splitRatio {
		return min(s.deviance(from, cut, to), s.threshold-1)
	}
	return s.deviance(from, cut, to)
}
