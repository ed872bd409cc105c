package timing

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"testing"
)

func TestChanceAgreesWithCountingAllOrders(t *testing.T) {
	for m := 1; m <= 5; m++ {
		for n := 1; n <= 6; n++ {
			orders := make([]float64, m*n+1)
			for order := range uint(1) << (m + n) {
				if bits.OnesCount(order) != m {
					continue
				}
				upsets := 0
				for place := range m + n {
					if order>>place&1 == 1 {
						upsets += place - bits.OnesCount(order&(1<<place-1))
					}
				}
				orders[upsets]++
			}
			for upsets := range orders {
				if got, want := chanceOfAtMost(upsets, m, n), sum(orders[:upsets+1])/sum(orders); math.Abs(got-want) > 1e-9 {
					t.Errorf("at most %d upsets among %d and %d runs: chance %v, want %v", upsets, m, n, got, want)
				}
			}
		}
	}
}

// verdicts returns how often each verdict ends a race on a machine that delays half of all runs by up to three times their length.
func verdicts(before, after float64) map[Verdict]float64 {
	const races = 2000
	random := rand.New(rand.NewPCG(1, 2))
	disturbed := func(millis float64) float64 {
		return millis * (1 + 0.05*random.Float64() + float64(random.IntN(2))*3*random.Float64())
	}
	shares := map[Verdict]float64{}
	for range races {
		var r Race
		for r.Verdict(Loss) == Undecided {
			r.Before, r.After = append(r.Before, disturbed(before)), append(r.After, disturbed(after))
		}
		shares[r.Verdict(Loss)] += 1.0 / races
	}
	return shares
}

func TestVerdictsOnANoisyMachine(t *testing.T) {
	for _, millis := range []float64{1, 50, 2000} {
		if share := verdicts(millis, millis)[Faster]; share > significance {
			t.Errorf("%v ms: equal plans pass for a gain in %.3f of races", millis, share)
		}
		if share := verdicts(millis, millis/5)[Faster]; share < 0.99 {
			t.Errorf("%v ms: a fivefold gain is found in only %.3f of races", millis, share)
		}
		if share := verdicts(millis, millis*2)[Slower]; share < 0.93 {
			t.Errorf("%v ms: a twofold loss is found in only %.3f of races", millis, share)
		}
	}
}

func TestSmallDifferencesAreTheSame(t *testing.T) {
	for _, c := range []struct{ before, after float64 }{{100, 90}, {100, 108}, {0.02, 0.1}, {0.06, 0.02}} {
		var r Race
		for r.Verdict(Loss) == Undecided {
			r.Before, r.After = append(r.Before, c.before), append(r.After, c.after)
		}
		if got := r.Verdict(Loss); got != Same {
			t.Errorf("%v ms to %v ms: verdict %d, want the same", c.before, c.after, got)
		}
	}
}
