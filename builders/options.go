package builders

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/histogram"
)

// Options choose a method and tune it. A zero field means the method's default.
type Options struct {
	// Method is the name of one of [Methods]. The default is auto.
	Method string
	// Buckets bounds [histogram.Histogram.Size].
	Buckets int
	// Epsilon is how far above the least error the result may be: 0.1 is 10%.
	Epsilon float64
	// Delta and Gamma are δ and γ of merging. For ahist-s, Delta is the step
	// between kept errors, which otherwise follows from Epsilon.
	Delta, Gamma float64
	// Degree is that of the polynomial in each bucket.
	Degree int
	// Cost is the error to minimize: squared, chi2, absolute or polynomial.
	Cost string
	// Domain is what merging takes for its input. With grid, the default for whole
	// numbers, dates and times, values that do not occur count as frequencies of
	// zero. With values they are left out.
	Domain string
	// MaxError asks for few buckets with at most this [Result.SSE], instead of for a size.
	MaxError float64
	// Window is how many of the highest values the sliding window covers.
	Window int
	// Coarsen lets a slow method place boundaries at only this many points.
	Coarsen int
	// Seed makes a randomized method repeatable. Every method accepts it.
	Seed uint64
}

// The values of [Options.Cost] and [Options.Domain].
const (
	costSquared    = "squared"
	costChiSquared = "chi2"
	costAbsolute   = "absolute"
	costPolynomial = "polynomial"
	domainGrid     = "grid"
	domainValues   = "values"
)

const (
	// defaultBuckets is the size of PostgreSQL's default histogram.
	defaultBuckets = 100
	// maxBuckets is fifty times what the planner can take, and keeps sizes far from overflow.
	maxBuckets = 1_000_000
	// defaultEpsilon is the setting of most experiments in the AHIST paper.
	defaultEpsilon = 0.1
	// defaultDelta and defaultGamma are those of the merging paper's experiments.
	defaultDelta = 1000
	defaultGamma = 1
	// defaultDegree is the lowest that is not a flat bucket.
	defaultDegree = 1
)

// Validate returns what is wrong with the options, whatever the data. An
// option that the method would ignore is an error.
func (o Options) Validate() error {
	m, err := findMethod(o.Method)
	if err != nil {
		return err
	}
	for _, s := range o.settings() {
		switch {
		case !s.given:
		case s.name != "buckets" && !slices.Contains(m.Options, s.name):
			return fmt.Errorf("method %s has no use for --%s: leave it out, or choose one of %s", m.Name, s.name, methodsTaking(s.name))
		case !s.valid:
			return fmt.Errorf("--%s must be %s", s.name, s.wanted)
		}
	}
	return o.checkCombination(m)
}

// setting describes one field of Options under the name of its flag.
type setting struct {
	name         string
	given, valid bool
	wanted       string
}

func (o Options) settings() []setting {
	positive := func(x float64) bool { return x > 0 && !math.IsInf(x, 1) }
	costs := []string{costSquared, costChiSquared, costAbsolute, costPolynomial}
	return []setting{
		{"buckets", o.Buckets != 0, o.Buckets > 0 && o.Buckets <= maxBuckets, fmt.Sprint("from 1 to ", maxBuckets)},
		{"epsilon", o.Epsilon != 0, o.Epsilon > 0 && o.Epsilon <= 1, "above 0 and at most 1"},
		{"delta", o.Delta != 0, positive(o.Delta), "a number above 0"},
		{"gamma", o.Gamma != 0, o.Gamma >= 1 && o.Gamma <= maxBuckets, fmt.Sprint("from 1 to ", maxBuckets)},
		{"degree", o.Degree != 0, o.Degree > 0 && o.Degree <= histogram.MaxDegree, fmt.Sprint("from 1 to ", histogram.MaxDegree)},
		{"cost", o.Cost != "", slices.Contains(costs, o.Cost), "one of " + strings.Join(costs, ", ")},
		{"domain", o.Domain != "", o.Domain == domainGrid || o.Domain == domainValues, "grid or values"},
		{"max-error", o.MaxError != 0, positive(o.MaxError), "a number above 0"},
		{"window", o.Window != 0, o.Window > 0, "at least 1"},
		{"coarsen", o.Coarsen != 0, o.Coarsen > 1, "at least 2"},
	}
}

func (o Options) checkCombination(m method) error {
	switch {
	case o.MaxError != 0 && o.Buckets != 0:
		return errors.New("--max-error and --buckets both set the size: give only one")
	case o.MaxError != 0 && o.Domain == domainGrid:
		return errors.New("--max-error bounds the error on the values that occur, so it cannot go with --domain grid")
	case o.Epsilon != 0 && o.Delta != 0:
		return errors.New("--epsilon and --delta both set the precision: give only one")
	case o.Degree != 0 && o.Cost != "" && o.Cost != costPolynomial:
		return fmt.Errorf("--degree applies to the polynomial cost, not to --cost %s", o.Cost)
	case o.Cost == costAbsolute && slices.Contains([]string{methodSmall, methodBlocked, methodWindow}, m.Name):
		return fmt.Errorf("method %s keeps too little of the data to find the medians of --cost absolute: use ahist-l", m.Name)
	case m.Name == methodSketch && (o.Cost == costChiSquared || o.Cost == costPolynomial):
		return fmt.Errorf("method %s takes --cost %s or %s, not %s", m.Name, costSquared, costAbsolute, o.Cost)
	case o.Coarsen != 0 && o.Coarsen < o.Buckets:
		return fmt.Errorf("--coarsen %d leaves too few boundaries for %d buckets: raise it", o.Coarsen, o.Buckets)
	case (o.Delta != 0 || o.Gamma != 0) && m.Name != methodSmall && o.mergeParams(cmp.Or(o.Buckets, defaultBuckets)).K == 0:
		p := merging.Params{K: 1, Delta: cmp.Or(o.Delta, defaultDelta), Gamma: cmp.Or(o.Gamma, defaultGamma)}
		return fmt.Errorf("with δ = %v and γ = %v, merging needs at least %d buckets: raise --buckets or --delta, or lower --gamma", p.Delta, p.Gamma, p.MaxPieces())
	}
	return nil
}

// degree returns the degree of the buckets' shapes: 0 unless the cost is polynomial.
func (o Options) degree() int {
	if o.Cost == costPolynomial {
		return cmp.Or(o.Degree, defaultDegree)
	}
	return o.Degree
}

func (o Options) epsilon() float64 { return cmp.Or(o.Epsilon, defaultEpsilon) }

func (o Options) mergeParams(pieces int) merging.Params {
	return merging.Within(pieces, cmp.Or(o.Delta, defaultDelta), cmp.Or(o.Gamma, defaultGamma))
}
