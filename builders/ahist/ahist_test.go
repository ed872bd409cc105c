package ahist_test

import (
	"context"
	"errors"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/pghisto/pghisto/builders/ahist"
	"github.com/pghisto/pghisto/builders/internal/brute"
	"github.com/pghisto/pghisto/builders/partition"
	"github.com/pghisto/pghisto/testing/synthetic"
)

// problem is a random input. Its values are scaled, since the paper's analysis assumes integers and ours must not.
type problem struct {
	values  []float64
	buckets int
	epsilon float64
	cost    func(values []float64) partition.Growing
}

func drawProblem(t *rapid.T) problem {
	p := problem{
		values:  brute.Series(t, 100),
		buckets: rapid.IntRange(1, 8).Draw(t, "buckets"),
		epsilon: rapid.SampledFrom([]float64{0.001, 0.1, 1, 5}).Draw(t, "ε"),
	}
	scale := rapid.SampledFrom([]float64{0.013, 1}).Draw(t, "scale")
	for i := range p.values {
		p.values[i] *= scale
	}
	p.cost = []func([]float64) partition.Growing{
		func(v []float64) partition.Growing { return partition.NewSquared(v, nil) },
		func(v []float64) partition.Growing { return partition.NewChiSquared(v, nil) },
		func(v []float64) partition.Growing { return partition.NewPolynomial(v, nil, 2) },
	}[rapid.IntRange(0, 2).Draw(t, "cost")]
	return p
}

func (p problem) check(t *rapid.T, c partition.Cost, ends partition.Ends, stated float64, err error) {
	t.Helper()
	got, least := brute.Total(t, ends, c.Len(), p.buckets, c.Error), brute.Least(c.Len(), p.buckets, c.Error)
	if err != nil || !brute.Near(got, stated) || !brute.AtMost(got, (1+p.epsilon)*least) {
		t.Fatalf("%v has the error %v, stated as %v (%v); the least is %v", ends, got, stated, err, least)
	}
}

func (p problem) checkBuckets(t *rapid.T, values []float64, buckets []ahist.Bucket, stated float64, err error) {
	t.Helper()
	c, ends := p.cost(values), ahist.Ends(buckets)
	p.check(t, c, ends, stated, err)
	for i, b := range buckets {
		if want := c.Fit(ends.Start(i), b.End); !brute.Near(b.Fit.At(1), want.At(1)) {
			t.Fatalf("bucket %d has the fit %v, want %v", i, b.Fit, want)
		}
	}
}

// Theorems 3, 6 and 7.
func TestApproximateIsWithinEpsilon(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := drawProblem(t)
		for _, c := range []partition.Cost{p.cost(p.values), partition.NewAbsolute(p.values, nil)} {
			ends, stated, err := ahist.Approximate(context.Background(), c, p.buckets, p.epsilon)
			p.check(t, c, ends, stated, err)
		}
	})
}

// Theorems 1, 5 and 6, at a point on the way as well as at the end.
func TestStreamsAreWithinEpsilon(t *testing.T) {
	starts := map[string]func(*rapid.T, problem) (*ahist.Stream, error){
		"AHIST-S": func(_ *rapid.T, p problem) (*ahist.Stream, error) {
			return ahist.NewSmall(p.cost(nil), p.buckets, ahist.Step(p.buckets, p.epsilon))
		},
		"AHIST-B": func(t *rapid.T, p problem) (*ahist.Stream, error) {
			return ahist.NewBlocked(p.cost(nil), p.buckets, p.epsilon, rapid.IntRange(1, 50).Draw(t, "block"))
		},
	}
	for name, start := range starts {
		t.Run(name, rapid.MakeCheck(func(t *rapid.T) {
			ctx, p := context.Background(), drawProblem(t)
			stream, err := start(t, p)
			if err != nil {
				t.Fatal(err)
			}
			pause := rapid.IntRange(0, len(p.values)-1).Draw(t, "pause")
			for i, v := range p.values {
				if err := stream.Add(ctx, v, 1); err != nil {
					t.Fatal(err)
				}
				if i == pause || i == len(p.values)-1 {
					buckets, stated, err := stream.Histogram(ctx)
					p.checkBuckets(t, p.values[:i+1], buckets, stated, err)
				}
			}
		}))
	}
}

// Theorems 2 and 3.
func TestWindowIsWithinEpsilon(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p, size := drawProblem(t), rapid.IntRange(1, 40).Draw(t, "size")
		items := p.cost(nil)
		window, err := ahist.NewWindow(items, size, p.buckets, p.epsilon)
		if err != nil {
			t.Fatal(err)
		}
		for i, v := range p.values {
			if err := window.Add(v, 1); err != nil || items.Len() > 2*size {
				t.Fatalf("holding %d items (%v)", items.Len(), err)
			}
			if i%13 == 0 {
				buckets, stated, err := window.Histogram(context.Background())
				p.checkBuckets(t, p.values[max(i+1-size, 0):i+1], buckets, stated, err)
			}
		}
	})
}

// Lemma 2: the space grows with the logarithm of the error, not with the items.
func TestStreamsForgetTheirItems(t *testing.T) {
	const n, buckets, epsilon, block = 100_000, 4, 0.5, 64
	values := synthetic.Walk(n, 1)
	growth := partition.NewSquared(values, nil).Error(0, n) / brute.Squared(values[:2])
	bound := int(buckets * math.Log(growth) / math.Log1p(ahist.Step(buckets, epsilon)))
	smallItems, blockedItems := &partition.Squared{}, &partition.Squared{}
	small, errSmall := ahist.NewSmall(smallItems, buckets, ahist.Step(buckets, epsilon))
	blocked, errBlocked := ahist.NewBlocked(blockedItems, buckets, epsilon, block)
	if err := errors.Join(errSmall, errBlocked); err != nil || bound > n/20 {
		t.Fatalf("bound %d, %v", bound, err)
	}
	for stream, items := range map[*ahist.Stream]*partition.Squared{small: smallItems, blocked: blockedItems} {
		for i, v := range values {
			if err := stream.Add(t.Context(), v, 1); err != nil || stream.Steps() > bound || items.Len() > 2*bound+block {
				t.Fatalf("after %d items: %d steps and %d items, against %d (%v)", i, stream.Steps(), items.Len(), bound, err)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	ramp, empty := partition.NewSquared(brute.Ramp(), nil), &partition.Squared{}
	stream, _ := ahist.NewSmall(empty, 2, 0.1)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	_, _, noBuckets := ahist.Approximate(t.Context(), ramp, 0, 0.1)
	_, _, noEpsilon := ahist.Approximate(t.Context(), ramp, 2, math.NaN())
	_, _, canceled := ahist.Approximate(ended, ramp, 2, 0.1)
	_, _, overflow := ahist.Approximate(t.Context(), partition.NewPolynomial([]float64{1e200, 0, 0}, nil, 0), 2, 0.1)
	_, used := ahist.NewSmall(ramp, 2, 0.1)
	_, noBlock := ahist.NewBlocked(empty, 2, 0.1, 0)
	_, noWindow := ahist.NewWindow(empty, 0, 2, 0.1)
	for name, err := range map[string]error{
		"no buckets": noBuckets, "no epsilon": noEpsilon, "canceled": canceled, "used cost": used, "no block": noBlock, "no window": noWindow,
		"NaN": stream.Add(t.Context(), math.NaN(), 1), "no weight": stream.Add(t.Context(), 1, 0), "overflow": overflow,
	} {
		if err == nil {
			t.Errorf("%s: no error", name)
		}
	}
	if buckets, _, err := stream.Histogram(t.Context()); len(buckets) > 0 || err != nil {
		t.Errorf("refused items left %v, %v", buckets, err)
	}
}
