package sketch

import (
	"cmp"
	"math"
	"slices"
)

const (
	// beamFactor is the intervals followed on a level, for each of its counters.
	// More find nothing new, since the counters cannot tell them apart.
	beamFactor = 4
	// minBeam lets small sketches follow a spike with a thousandth of the total.
	minBeam = 1024
	// faint is the standard errors below which a sum is not worth following.
	faint = 1.5
	// splitPrice is the squared standard errors that a split must gain to stay.
	splitPrice = 8
	// edgeInterest ranks the halves of an uneven interval above even ones with
	// far larger sums, so that the edge of a plateau is followed down.
	edgeInterest = 16
)

// node is a dyadic interval that the decoder has reached.
type node struct {
	index uint64
	sum   float64
	// hint is the size of what was seen above: a reason to look below even if sum is small.
	hint   float64
	halves *[2]node
	// spike is set when, of all below, only one position stands out.
	spike *spike
}

// spike is a position that carried the sum of each of its nearest ancestors.
type spike struct {
	position uint64
	// Those sums are all readings of its height, with independent errors.
	total, readings float64
}

// decoder rebuilds the array from the root down. The halves of an interval have
// (sum ± difference) / 2, so errors shrink on the way instead of adding up.
type decoder struct {
	sketch *Sketch
	// signed is set once the array is seen to have negative values, unless it is known not to.
	signed, counts bool
	// guides are sampled positions with values, for when those cancel out in the sums above.
	guides []uint64
	// noise[i] is the standard error of the differences in sketch.levels[i].
	noise []float64
}

// robustSteps returns the robust histogram: the dyadic intervals that no
// further split improves by more than the noise. counts promises that the array
// has no negative values.
func (s *Sketch) robustSteps(sampled sample, counts bool) (steps Steps, noise []float64) {
	d := decoder{sketch: s, counts: counts, noise: make([]float64, len(s.levels))}
	if sampled.rate == 0 {
		return slices.Clone(sampled.values), d.noise
	}
	for _, run := range sampled.values {
		if run.Value != 0 {
			d.guides = append(d.guides, s.sampledPosition(sampled.rate, run.Lo))
			d.observe(run.Value, 0)
		}
	}
	root := node{sum: float64(s.Total())}
	d.observe(root.sum, 0)
	frontier := []*node{&root}
	for height := len(s.levels); height > 0; height-- {
		frontier = d.split(d.choose(frontier, height), height)
	}
	d.prune(&root, len(s.levels))
	return d.emit(nil, &root, len(s.levels), root.sum).joined(), d.noise
}

// observe notes a sum that is too far below zero to be noise.
func (d *decoder) observe(sum, noise float64) {
	d.signed = d.signed || !d.counts && sum < -2*certain*noise
}

func (d *decoder) guided(n *node, height int) bool {
	i, _ := slices.BinarySearch(d.guides, n.index<<height)
	return i < len(d.guides) && d.guides[i]>>height == n.index
}

// choose keeps the intervals of the frontier that are most worth splitting.
func (d *decoder) choose(frontier []*node, height int) []*node {
	level := &d.sketch.levels[height-1]
	frontier = slices.DeleteFunc(frontier, func(n *node) bool {
		if level.direct && !d.counts {
			// Here it costs nothing to look whether a sum of zero hides values that cancel.
			return false
		} else if !d.signed {
			return n.sum <= 0
		}
		if d.guided(n, height) {
			n.hint = maxMass
		}
		return n.sum == 0 && n.hint < 1
	})
	if beam := max(beamFactor*len(level.cells), minBeam); len(frontier) > beam {
		slices.SortFunc(frontier, func(a, b *node) int {
			return cmp.Or(cmp.Compare(math.Abs(b.sum)+b.hint, math.Abs(a.sum)+a.hint), cmp.Compare(a.index, b.index))
		})
		frontier = frontier[:beam]
	}
	return frontier
}

// split gives the frontier's intervals their halves, and returns those.
func (d *decoder) split(frontier []*node, height int) []*node {
	indexes := make([]uint64, len(frontier))
	for i, n := range frontier {
		indexes[i] = n.index
	}
	differences, noise := d.sketch.levels[height-1].solve(indexes)
	d.noise[height-1] = noise
	next := make([]*node, 0, 2*len(frontier))
	for i, n := range frontier {
		difference := float64(differences[i])
		var hint float64
		if n.hint < maxMass {
			hint = n.hint / 2
		}
		if math.Abs(difference) > certain*noise {
			hint = max(hint, edgeInterest*math.Abs(difference))
		}
		if math.Abs(n.sum) < faint*noise && (!d.signed || max(hint, n.hint) < faint*noise) {
			continue
		}
		n.halves = &[2]node{
			{index: 2 * n.index, sum: (n.sum + difference) / 2, hint: hint},
			{index: 2*n.index + 1, sum: (n.sum - difference) / 2, hint: hint},
		}
		d.observe(min(n.halves[0].sum, n.halves[1].sum), d.sumNoise(height-1))
		next = append(next, &n.halves[0], &n.halves[1])
	}
	return next
}

// sumNoise returns the standard error of the sum of an interval of 2^height positions.
func (d *decoder) sumNoise(height int) float64 { return sumNoise(d.noise, height) }

func sumNoise(noise []float64, height int) float64 {
	var variance float64
	for i := len(noise) - 1; i >= height; i-- {
		variance = (variance + noise[i]*noise[i]) / 4
	}
	return math.Sqrt(variance)
}

// prune undoes the splits that noise explains, and returns what the others
// gain. A subtree is judged as a whole, so that a spike too low to be certain
// on one level is kept for showing on many.
func (d *decoder) prune(n *node, height int) (gain float64) {
	if n.halves == nil {
		return 0
	}
	left, right := &n.halves[0], &n.halves[1]
	gain = d.prune(left, height-1) + d.prune(right, height-1)
	difference, noise := left.sum-right.sum, d.noise[height-1]
	switch {
	case noise > 0:
		gain += difference*difference/(noise*noise) - splitPrice
	case difference != 0:
		gain = math.Inf(1)
	}
	if gain <= 0 {
		n.halves = nil
		return 0
	}
	if math.Abs(left.sum) < math.Abs(right.sum) {
		left, right = right, left
	}
	if right.halves == nil && math.Abs(right.sum) < certain*d.sumNoise(height-1) {
		d.followSpike(n, left, height)
	}
	return gain
}

// followSpike extends the spike of the only half of n that holds anything certain.
func (d *decoder) followSpike(n, half *node, height int) {
	if height == 1 {
		half.spike = &spike{position: half.index, total: half.sum, readings: 1}
	}
	// Further up, the sums take in the spike's neighbours and stop being readings of it.
	if s := half.spike; s != nil && math.Abs(n.sum-s.total/s.readings) < faint*2*d.sumNoise(height-1) {
		n.spike = &spike{s.position, s.total + n.sum, s.readings + 1}
	}
}

// emit appends the steps below n, which add up to sum.
func (d *decoder) emit(steps Steps, n *node, height int, sum float64) Steps {
	lo := n.index << height
	hi := lo + span(height)
	switch {
	case n.halves == nil:
		return append(steps, flat(lo, hi, sum))
	case n.spike != nil:
		at, peak := n.spike.position, n.spike.total/n.spike.readings
		if !d.signed {
			peak = min(max(peak, 0), sum)
		}
		around := (sum - peak) / float64(hi-lo)
		if at > lo {
			steps = append(steps, Step{lo, at - 1, around})
		}
		steps = append(steps, Step{at, at, peak})
		if at < hi {
			steps = append(steps, Step{at + 1, hi, around})
		}
		return steps
	}
	left := (sum + n.halves[0].sum - n.halves[1].sum) / 2
	if !d.signed {
		left = min(max(left, 0), sum)
	}
	return d.emit(d.emit(steps, &n.halves[0], height-1, left), &n.halves[1], height-1, sum-left)
}
