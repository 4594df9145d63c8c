package status

import (
	"fmt"
	"strconv"
	"strings"
)

const minStatus, maxStatus = 100, 599

// Parse reads a list such as "200,3xx,400-404", or one of gRPC's codes, such as "OK,NOT_FOUND".
func Parse(list string) (func(status int) bool, error) {
	var accepted [maxStatus + 1]bool
	for item := range strings.SplitSeq(list, ",") {
		item = strings.TrimSpace(item)
		if status, found := ofGRPCName(item); found {
			accepted[status] = true
			continue
		}
		first, last, isRange := strings.Cut(item, "-")
		if class, ok := strings.CutSuffix(strings.ToLower(item), "xx"); ok {
			first, last = class+"00", class+"99"
		} else if !isRange {
			last = first
		}
		from, fromErr := strconv.Atoi(strings.TrimSpace(first))
		to, toErr := strconv.Atoi(strings.TrimSpace(last))
		if fromErr != nil || toErr != nil || from < minStatus || to > maxStatus || from > to {
			return nil, fmt.Errorf("%q: want statuses from 100 to 599, such as 200,3xx,400-404, or gRPC codes, such "+
				"as OK,NOT_FOUND", item)
		}
		for status := from; status <= to; status++ {
			accepted[status] = true
		}
	}
	return func(status int) bool { return status >= 0 && status <= maxStatus && accepted[status] }, nil
}
