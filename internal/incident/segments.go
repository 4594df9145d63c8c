package incident

import (
	"math"
	"slices"

	"github.com/loadfit/loadfit/internal/measure"
)

// changePenalty is the log-likelihood that a change of level must gain. Independent requests gain that much somewhere
// in about one stage in a hundred, and a span in mid-stage needs two changes.
const changePenalty = 7

// level is a span in which some property is about equally common.
type level struct {
	span
	hits, sent int64
}

func (l level) share() float64 { return float64(l.hits) / float64(l.sent) }

// levels cuts a stage where the share of requests that have a property changes. It finds the best binomial
// segmentation exactly, by optimal partitioning (Jackson and others 2005).
func levels(windows []measure.Window, hitsIn func(measure.Window) int64) []level {
	n := len(windows)
	hits, sent := make([]int64, n+1), make([]int64, n+1)
	for i, w := range windows {
		hits[i+1], sent[i+1] = hits[i]+hitsIn(w), sent[i]+w.Sent()
	}
	between := func(from, to int) level { return level{span{from, to}, hits[to] - hits[from], sent[to] - sent[from]} }
	if hits[n] == 0 {
		return []level{between(0, n)}
	}
	cost, start := make([]float64, n+1), make([]int, n+1)
	for to := 1; to <= n; to++ {
		cost[to] = math.Inf(1)
		for from := range to {
			l := between(from, to)
			if c := cost[from] + changePenalty + surprise(l.hits, l.sent) + surprise(l.sent-l.hits, l.sent); c < cost[to] {
				cost[to], start[to] = c, from
			}
		}
	}
	var found []level
	for to := n; to > 0; to = start[to] {
		found = append(found, between(start[to], to))
	}
	slices.Reverse(found)
	return found
}

// surprise is the negative log-likelihood of k events in n, at their own share.
func surprise(k, n int64) float64 {
	if k == 0 {
		return 0
	}
	return -float64(k) * math.Log(float64(k)/float64(n))
}

// lowest is the share in the calmest level, counting one more hit so that a short level proves little.
func lowest(all []level) float64 {
	least := 1.0
	for _, l := range all {
		least = min(least, float64(l.hits+1)/float64(l.sent+1))
	}
	return least
}

// above joins neighbouring levels whose share is at least the floor, and trims the windows without a hit off their ends.
func above(windows []measure.Window, all []level, floor float64, hitsIn func(measure.Window) int64) []span {
	var spans []span
	for _, l := range all {
		switch last := len(spans) - 1; {
		case l.hits == 0 || l.share() < floor:
		case last >= 0 && spans[last].to == l.from:
			spans[last].to = l.to
		default:
			spans = append(spans, l.span)
		}
	}
	for i := range spans {
		for s := &spans[i]; hitsIn(windows[s.from]) == 0; {
			s.from++
		}
		for s := &spans[i]; hitsIn(windows[s.to-1]) == 0; {
			s.to--
		}
	}
	return spans
}
