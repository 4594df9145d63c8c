package text

import "math"

// Bytes spells a size in decimal units: "46 B", "5.12 kB".
func Bytes(size float64) string {
	switch {
	case math.IsNaN(size):
		return Unknown
	case size >= 999_500:
		return Number(size/1e6) + " MB"
	case size >= 999.5:
		return Number(size/1e3) + " kB"
	}
	return Number(math.Round(size)) + " B"
}
