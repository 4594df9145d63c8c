package textfile

import "unicode"

// Nearest returns the key that the word most likely stands for, or "".
func Nearest(word string, keys []string) string {
	letters := bare(word)
	best, least := "", min(3, len(letters)/3+1)
	for _, key := range keys {
		if d := distance(letters, bare(key)); d < least {
			best, least = key, d
		}
	}
	return best
}

// bare makes maxRate, max_rate and --max-rate alike.
func bare(word string) []rune {
	var letters []rune
	for _, r := range word {
		if r != '-' && r != '_' {
			letters = append(letters, unicode.ToLower(r))
		}
	}
	return letters
}

// distance is the Levenshtein distance.
func distance(a, b []rune) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range a {
		diagonal := row[0]
		row[0] = i + 1
		for j := range b {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
