package sampling

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Size is how much of a table to read: a share or a number of rows. The zero
// Size leaves the choice to [NewPlan].
type Size struct {
	Fraction float64
	Rows     float64
}

// defaultDelta is the chance of failure when only ε is given.
const defaultDelta = 0.05

// ParseSize reads "auto", "full", a percentage such as "10%", a number of rows,
// or "epsilon=0.01,delta=0.05".
func ParseSize(text string) (Size, error) {
	word := strings.ToLower(strings.TrimSpace(text))
	switch percent, isPercent := strings.CutSuffix(word, "%"); {
	case word == "" || word == "auto":
		return Size{}, nil
	case word == Full:
		return Size{Fraction: 1}, nil
	case isPercent:
		if p, err := strconv.ParseFloat(strings.TrimSpace(percent), 64); err == nil && p > 0 && p <= 100 {
			return Size{Fraction: p / 100}, nil
		}
	case strings.Contains(word, "="):
		if epsilon, delta, ok := parseAccuracy(word); ok {
			return Size{Rows: rowsFor(epsilon, delta)}, nil
		}
	default:
		if rows, err := strconv.ParseUint(word, 10, 63); err == nil && rows > 0 {
			return Size{Rows: float64(rows)}, nil
		}
	}
	return Size{}, fmt.Errorf("%q is not a sample size: use auto, full, a percentage up to 100%%, a number of rows, or epsilon=0.01,delta=0.05 with both between 0 and 1", text)
}

func parseAccuracy(text string) (epsilon, delta float64, ok bool) {
	delta = defaultDelta
	fields := map[string]*float64{"epsilon": &epsilon, "eps": &epsilon, "ε": &epsilon, "delta": &delta, "δ": &delta}
	for setting := range strings.SplitSeq(text, ",") {
		name, number, _ := strings.Cut(setting, "=")
		field := fields[strings.TrimSpace(name)]
		x, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
		if field == nil || err != nil {
			return 0, 0, false
		}
		*field = x
	}
	return epsilon, delta, epsilon > 0 && epsilon < 1 && delta > 0 && delta < 1
}

// rowsFor returns a sample size m whose empirical distribution is within ε of
// the true one in ℓ2, except with probability δ (Acharya et al., Lemma 3.1).
// The expected distance is at most 1/√m, and by McDiarmid's inequality it is
// exceeded by t with probability at most exp(-m t²).
func rowsFor(epsilon, delta float64) float64 {
	root := (1 + math.Sqrt(math.Log(1/delta))) / epsilon
	return math.Ceil(root * root)
}
