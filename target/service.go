package target

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
)

// longestService keeps a draw from a heavy tail within a time.Duration.
const longestService = 24 * time.Hour

// service is a distribution of service times, in seconds.
type service struct {
	mean, cv2 float64
	sample    func(*rand.Rand) float64
}

func (s service) draw(rng *rand.Rand) time.Duration {
	return time.Duration(math.Round(min(s.sample(rng), longestService.Seconds()) * 1e9))
}

func parseService(spec string) (service, error) {
	parts := strings.Split(strings.ReplaceAll(spec, ",", ":"), ":")
	for i := range parts {
		parts[i] = strings.TrimSpace(parts[i])
	}
	return newService(strings.ToLower(parts[0]), parts[1:])
}

func newService(kind string, args []string) (service, error) {
	switch n := len(args); {
	case kind == "exp" && n == 1:
		mean, err := parseTime(args[0])
		return exponential(mean), err
	case kind == "const" && n == 1:
		mean, err := parseTime(args[0])
		return service{mean, 0, func(*rand.Rand) float64 { return mean }}, err
	case kind == "lognormal" && (n == 1 || n == 2):
		return lognormal(args[0], append(args, "4")[1])
	case kind == "pareto" && (n == 1 || n == 2):
		return pareto(args[0], append(args, "2.5")[1])
	case kind == "mix" && n == 3:
		return mix(args[0], args[1], args[2])
	}
	return service{}, errors.New("write exp:20ms, const:20ms, lognormal:20ms[:CV2], pareto:20ms[:ALPHA] or mix:10ms:200ms:5%")
}

func exponential(mean float64) service {
	return service{mean, 1, func(r *rand.Rand) float64 { return mean * r.ExpFloat64() }}
}

func lognormal(meanText, cv2Text string) (service, error) {
	mean, err := parseTime(meanText)
	if err != nil {
		return service{}, err
	}
	cv2, err := strconv.ParseFloat(cv2Text, 64)
	if err != nil || !(cv2 >= 0 && cv2 <= 1000) {
		return service{}, fmt.Errorf("CV² must be a number from 0 to 1000, not %q", cv2Text)
	}
	sigma := math.Sqrt(math.Log1p(cv2))
	return service{mean, cv2, func(r *rand.Rand) float64 { return mean * math.Exp(sigma*r.NormFloat64()-sigma*sigma/2) }}, nil
}

func pareto(meanText, alphaText string) (service, error) {
	mean, err := parseTime(meanText)
	if err != nil {
		return service{}, err
	}
	alpha, err := strconv.ParseFloat(alphaText, 64)
	if err != nil || !(alpha > 1 && alpha <= 1000) {
		return service{}, fmt.Errorf("the tail index must be above 1, or there is no mean, and at most 1000, not %q", alphaText)
	}
	least, cv2 := mean*(alpha-1)/alpha, math.Inf(1)
	if alpha > 2 {
		cv2 = 1 / (alpha * (alpha - 2))
	}
	return service{mean, cv2, func(r *rand.Rand) float64 { return least * math.Exp(r.ExpFloat64()/alpha) }}, nil
}

func mix(fastText, slowText, shareText string) (service, error) {
	fast, err := parseTime(fastText)
	if err != nil {
		return service{}, err
	}
	slow, err := parseTime(slowText)
	if err != nil {
		return service{}, err
	}
	number, percent := strings.CutSuffix(shareText, "%")
	share, err := strconv.ParseFloat(number, 64)
	if percent {
		share /= 100
	}
	if err != nil || !(share > 0 && share < 1) {
		return service{}, fmt.Errorf("the slow share must be between 0 and 1, such as 0.05 or 5%%, not %q", shareText)
	}
	mean := (1-share)*fast + share*slow
	meanSquare := 2 * ((1-share)*fast*fast + share*slow*slow)
	return service{mean, meanSquare/(mean*mean) - 1, func(r *rand.Rand) float64 {
		if r.Float64() < share {
			return slow * r.ExpFloat64()
		}
		return fast * r.ExpFloat64()
	}}, nil
}

func parseTime(text string) (float64, error) {
	d, err := time.ParseDuration(text)
	if err != nil || d < time.Microsecond || d > time.Hour {
		return 0, fmt.Errorf("%q is not a time from 1us to 1h, with its unit, such as 20ms", text)
	}
	return d.Seconds(), nil
}
