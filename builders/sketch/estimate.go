package sketch

import (
	"cmp"
	"math"
	"slices"
)

// Norm is a way to measure an array.
type Norm uint8

// The norms.
const (
	L2 Norm = iota // the root of the sum of squares
	L1             // the sum of absolute values
)

// power returns what x adds to a norm before any root is taken.
func (n Norm) power(x float64) float64 {
	if n == L2 {
		return x * x
	}
	return math.Abs(x)
}

// Estimate is what a sketch says about its array. Later updates do not change it.
type Estimate struct {
	// means is the robust histogram under L2, and medians under L1.
	means, medians Steps
	noise          []float64
	bits           int
	l1, l2         float64
	sample         sample
}

// Decode reads the sketch, in time that depends on its size alone.
func (s *Sketch) Decode() *Estimate { return s.decode(false) }

func (s *Sketch) decode(counts bool) *Estimate {
	e := &Estimate{bits: s.options.Bits, sample: s.densestSample()}
	e.means, e.noise = s.robustSteps(e.sample, counts)
	if e.Exact() {
		e.medians = e.means
		e.l1 = e.means.loss(0, L1)
		e.l2 = math.Sqrt(e.means.loss(0, L2))
		return e
	}
	// By Parseval's identity, the squares of the Haar coefficients add up to those of the array.
	energy := math.Ldexp(L2.power(float64(s.Total())), -e.bits)
	for i := range s.levels {
		energy += math.Ldexp(s.levels[i].energy(), -(i + 1))
	}
	e.l2 = math.Sqrt(energy)

	seen := make([]Steps, len(e.means))
	for i, step := range e.means {
		if first, last, ok := s.sampledBlocks(min(e.sample.rate, len(s.samples)-1), step.Lo, step.Hi); ok {
			seen[i] = e.sample.values.within(first, last)
		}
		// Values of the other sign are missing from a step's sum, and have cancelled as much again.
		e.l1 += math.Abs(step.mass())
		for _, run := range seen[i] {
			if step.Lo < step.Hi && (run.Value < 0) != (step.Value < 0) {
				e.l1 += 2 * e.sample.scale() * math.Abs(run.mass())
			}
		}
	}
	e.medians = toMedians(e.means, seen)
	return e
}

// groupSamples is the sampled positions that go into one median. The L1 error
// is flat around the median, so a rough one costs little.
const groupSamples = 32

// toMedians turns each step's mean into its median, given the sampled values in
// each. One step has too few of those, so steps of like means share the median
// ratio of value to mean: near 1 in smooth data, and 0 in sparse data.
func toMedians(means Steps, seen []Steps) Steps {
	medians := slices.Clone(means)
	var order []int
	for i, step := range means {
		if step.Lo < step.Hi && step.Value != 0 {
			order = append(order, i)
		}
	}
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(math.Abs(means[i].Value), math.Abs(means[j].Value)) })
	var ratios []weighted
	ratio := 1.0
	samples := 0.0
	start := 0
	for n, i := range order {
		for _, run := range seen[i] {
			ratios = append(ratios, weighted{run.Value / means[i].Value, run.length()})
			samples += run.length()
		}
		if samples < groupSamples && n < len(order)-1 {
			continue
		}
		if samples >= groupSamples/4 {
			ratio = median(ratios)
		}
		for _, j := range order[start : n+1] {
			medians[j].Value *= ratio
		}
		ratios = ratios[:0]
		samples = 0
		start = n + 1
	}
	return medians.joined()
}

// Exact reports whether the sketch gave back the whole array.
func (e *Estimate) Exact() bool { return slices.Max(e.noise) == 0 }

// Norm estimates the array's norm. L1 is exact if no value is negative.
func (e *Estimate) Norm(norm Norm) float64 {
	if norm == L2 {
		return e.l2
	}
	return e.l1
}

// Distinct estimates the number of positions that are not zero.
func (e *Estimate) Distinct() float64 {
	values, scale := e.sample.values, e.sample.scale()
	switch {
	case e.Exact():
		values, scale = e.means, 1
	case values == nil:
		return e.l1
	}
	values = slices.DeleteFunc(slices.Clone(values), func(s Step) bool { return s.Value == 0 })
	var positions float64
	for _, s := range values {
		positions += s.length()
	}
	if e.Exact() || positions == 0 {
		return positions
	}
	// Where values are much alike, their mean is better known than their number:
	// for a unique column, exactly.
	mean := values.loss(0, L1) / positions
	if spread := values.loss(0, L2)/positions - mean*mean; spread < mean*mean/4 {
		spikes, rest := 0.0, e.l1
		for _, s := range e.means {
			if s.Lo == s.Hi && math.Abs(s.Value) > 2*mean+e.resolution() {
				spikes, rest = spikes+1, rest-math.Abs(s.Value)
			}
		}
		// Many values too high to be typical and too low to be spikes would make the two disagree.
		if byMean := spikes + rest/mean; math.Abs(byMean/scale-positions) < 2*math.Sqrt(positions) {
			return byMean
		}
	}
	return min(positions*scale, e.l1)
}

// resolution returns the height below which one position cannot be told from its neighbours.
func (e *Estimate) resolution() float64 { return certain * sumNoise(e.noise, 0) }

func (e *Estimate) steps(norm Norm) Steps {
	if norm == L2 {
		return e.means
	}
	return e.medians
}

// Robust returns the robust histogram: one that a few more buckets would not
// improve much. Under L2 its sums estimate the array's.
func (e *Estimate) Robust(norm Norm) Steps { return slices.Clone(e.steps(norm)) }

// Parameter estimates the one value that is nearest to the array from lo to hi:
// the mean under L2, the median under L1. It is 0 if the domain has no such position.
func (e *Estimate) Parameter(lo, hi uint64, norm Norm) float64 {
	part := e.steps(norm).within(lo, hi)
	if len(part) == 0 {
		return 0
	}
	return part.best(norm)
}

// minShare bounds the list of heavy intervals, of which a level has up to 1/share.
const minShare = 1e-6

// Heavy lists the dyadic intervals, each with its parameter, whose parameter
// takes at least the given share off the array's norm when it is subtracted
// there. An interval comes before those within it. Shares under a millionth
// count as a millionth.
func (e *Estimate) Heavy(share float64, norm Norm) []Step {
	if !(share > minShare) {
		share = minShare
	}
	needed := norm.power(e.Norm(norm)) * (1 - norm.power(1-min(share, 1)))
	var heavy []Step
	var visit func(steps Steps, lo uint64, height int)
	visit = func(steps Steps, lo uint64, height int) {
		part := steps.within(lo, lo+span(height))
		before := part.loss(0, norm)
		if before < needed || before == 0 {
			return
		}
		if value := part.best(norm); before-part.loss(value, norm) >= needed {
			heavy = append(heavy, Step{lo, lo + span(height), value})
		}
		if height > 0 {
			visit(part, lo, height-1)
			visit(part, lo+span(height-1)+1, height-1)
		}
	}
	visit(e.steps(norm), 0, e.bits)
	return heavy
}
