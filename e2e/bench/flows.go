//go:build linux

package main

import (
	"fmt"
	"os"
	"slices"
	"time"
)

// shopScenario uses a cookie, a saved value and checks. Its routes are in nginxConfig.
const shopScenario = `
flows:
  - steps:
      - post: /shop/cart
        json: {item: "{{seq}}"}
        save: {cart: {json: id}}
      - think: %v
      - get: /shop/cart/{{cart}}
        expect: {status: 200, contains: total}
      - post: /shop/order
        json: {cart: "{{cart}}"}
        expect: {json: {paid: true, errors: null}}
`

const shopSteps = 3

// withScenario returns a bench whose rates count runs of shopScenario.
func (b *bench) withScenario(think time.Duration) (*bench, error) {
	flows := *b
	flows.flags = []string{"--scenario", b.path("shop.yaml")}
	return &flows, os.WriteFile(b.path("shop.yaml"), fmt.Appendf(nil, shopScenario, think), 0o600)
}

// flows sets a three-step flow with checks beside vegeta's plain requests.
func (b *bench) flows() error {
	flows, err := b.withScenario(0)
	if err != nil {
		return err
	}
	heading("A three-step flow on one core", "round", "vegeta, req/s", "flows, req/s", "ratio")
	var ratios []float64
	var peak speed
	for round := range b.rounds {
		if peak, err = b.measurePeer(plain, vegeta, peak); err != nil {
			return err
		}
		top, err := flows.highest(plain, "fast", 1.3*peak.rate/shopSteps, searchStep)
		if err != nil {
			return err
		}
		ratios = append(ratios, shopSteps*top.Rate/peak.rate)
		row(fmt.Sprint(round+1), figure(peak.rate, 0, ""), figure(shopSteps*top.Rate, 0, ""), figure(ratios[round], 2, ""))
	}
	slices.Sort(ratios)
	median := ratios[len(ratios)/2]
	b.goal("a three-step flow with checks at least as fast as vegeta's maximum", median >= 1, figure(median, 2, " ×"))
	return nil
}

// thinking holds rate × think flows in their think time, by Little's law.
func (b *bench) thinking() error {
	const rate, think, limitMB = 1000, 10 * time.Second, 300
	flows, err := b.withScenario(think)
	if err != nil {
		return err
	}
	flows.awaitReport = true
	t, err := flows.try(plain, "fast", rate, 2*think)
	if err != nil {
		return err
	}
	heading("10,000 flows in their think time", "delivered", "most memory resident, the report included")
	row(figure(100*t.delivered(), 1, "%"), figure(t.peakMB, 0, " MB"))
	b.goal("10,000 flows in their think time under 300 MB", t.peakMB < limitMB && t.delivered() >= 0.99, figure(t.peakMB, 0, " MB"))
	return nil
}
