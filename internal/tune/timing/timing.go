// Package timing tells a gain or a loss in running time from noise.
//
// Two plans are run in turn, so that the machine's load falls on both. Load only
// ever adds time, so the faster runs say most about a plan, and ranks say more than means.
package timing

import "slices"

// Verdict is what the runs show.
type Verdict int

// The verdicts.
const (
	Undecided Verdict = iota // more runs are needed
	Same
	Faster
	Slower
)

// Margin is a difference too small to matter: a factor, and milliseconds on top.
type Margin struct{ Factor, Millis float64 }

// Above returns the greatest time that is within the margin of the given one.
func (m Margin) Above(millis float64) float64 { return millis*m.Factor + m.Millis }

var (
	// Gain is the least for which statistics are worth changing.
	Gain = Margin{Factor: 1.2, Millis: 0.05}
	// Loss is the most by which a query may seem slower. Less is within what a cache or a core makes of it.
	Loss = Margin{Factor: 1.1, Millis: 0.1}
)

const (
	// FewestRuns of each plan are the fewest that chance puts wholly in order only once in 20 times.
	FewestRuns = 3
	// After mostRuns a race ends. Short queries, which a single interruption spoils, go on
	// to mostShortRuns while all their runs together take under shortMillis.
	mostRuns, mostShortRuns = 9, 30
	shortMillis             = 1000
	// significance is how often chance may order the runs as well as a verdict needs.
	significance = 0.05
)

// Race holds the milliseconds of the runs of two plans.
type Race struct{ Before, After []float64 }

// Typical returns the time of an undisturbed run: the lower quartile.
func Typical(runs []float64) float64 {
	if len(runs) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(runs))[(len(runs)-1)/4]
}

// Verdict judges the runs so far. A gain must be proved. A loss need not be: if
// the new plan still looks slower when the race ends, it counts as slower.
func (r Race) Verdict(loss Margin) Verdict {
	runs := min(len(r.Before), len(r.After))
	if runs < FewestRuns {
		return Undecided
	}
	before, after := Typical(r.Before), Typical(r.After)
	looksFaster, looksSlower := Gain.Above(after) < before, after > loss.Above(before)
	isOver := runs >= mostShortRuns || runs >= mostRuns && sum(r.Before)+sum(r.After) > shortMillis
	// The runs of short queries cost little, so they get the benefit of more.
	isEarly := runs < mostRuns && sum(r.Before)+sum(r.After) < shortMillis/10
	switch {
	case isEarly:
		return Undecided
	case looksFaster && beats(r.After, r.Before, Gain):
		return Faster
	case looksSlower && (isOver || beats(r.Before, r.After, loss)):
		return Slower
	case isOver || !looksFaster && !looksSlower && median(r.After) <= loss.Above(median(r.Before)):
		return Same
	}
	return Undecided
}

// IsWellAhead reports whether every run of the new plan so far has beaten every run of the old one by [Gain]. That proves no gain, but rules out a loss.
func (r Race) IsWellAhead() bool {
	return len(r.Before) > 0 && len(r.After) > 0 && Gain.Above(slices.Max(r.After)) < slices.Min(r.Before)
}

func median(runs []float64) float64 { return slices.Sorted(slices.Values(runs))[len(runs)/2] }

func sum(runs []float64) (total float64) {
	for _, millis := range runs {
		total += millis
	}
	return total
}

// beats reports whether the winner's runs are faster by more than the margin, by Mann and Whitney's test.
func beats(winner, loser []float64, m Margin) bool {
	upsets := 0
	for _, w := range winner {
		for _, l := range loser {
			if m.Above(w) >= l {
				upsets++
			}
		}
	}
	const rounding = 1e-9
	return chanceOfAtMost(upsets, len(winner), len(loser)) <= significance+rounding
}

// chanceOfAtMost returns the share of all orders of m and n runs in which at most so many pairs are upsets.
func chanceOfAtMost(upsets, m, n int) float64 {
	// The orders with k upsets are the coefficient of x^k in the Gaussian
	// binomial: the product of (1 - x^(n+i)) / (1 - x^i) for i from 1 to m.
	orders := make([]float64, upsets+1)
	orders[0] = 1
	all := 1.0
	for i := 1; i <= m; i++ {
		for k := upsets; k >= n+i; k-- {
			orders[k] -= orders[k-n-i]
		}
		for k := i; k <= upsets; k++ {
			orders[k] += orders[k-i]
		}
		all *= float64(n+i) / float64(i)
	}
	return sum(orders) / all
}
