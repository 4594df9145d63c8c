package verdict

// cpuDifferences decides nothing: the same work takes more CPU on a slower or busier node. Sources count different
// things, such as sidecars, so only figures from the same one are compared.
func (p pair) cpuDifferences() []Difference {
	base, candidate := p.base.CPU, p.candidate.CPU
	if base == nil || candidate == nil || base.Source != candidate.Source {
		return nil
	}
	row := Difference{Source: Fitted, Metric: "cpu_per_request", Label: "CPU per request", Unit: Millis}
	if row, ok := p.ratio(row, base.PerRequest, candidate.PerRequest, explanatoryRisk); ok {
		return []Difference{row}
	}
	return nil
}
