package sketch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pghisto/pghisto/builders/merging"
	"github.com/pghisto/pghisto/histogram"
)

// ErrNegative is returned for a column from which more was taken than was added.
var ErrNegative = errors.New("the sketch has lost rows that it never held")

// piece is a stretch of positions with rows in it.
type piece struct {
	lo, hi uint64
	rows   float64
	// distinct starts as the positions that are not listed on their own.
	distinct float64
}

// Summary is what a [Column] says of its rows.
type Summary struct {
	Histogram *histogram.Histogram
	// Exact says that the sketch gave back every value with its count.
	Exact bool
	// SSE estimates the sum, over the distinct values, of the squared error in their rows.
	SSE float64
}

// Summarize returns a histogram of at most size buckets, chosen for counting
// rows: the values that stand out become heavy, and the rest are cut where
// their density changes.
//
// common may list values that were common before, with their rows. One that is
// too rare for the sketch to see keeps those rows, as far as the sketch allows.
func (c *Column) Summarize(ctx context.Context, size int, common []histogram.Point) (Summary, error) {
	if c.flush().Total() < 0 || slices.Min(c.tally[:]) < 0 {
		return Summary{}, ErrNegative
	}
	h := &histogram.Histogram{Kind: c.kind, Nulls: float64(c.tally[nullRows]), Heavy: c.specialPoints()}
	size -= len(h.Heavy)
	if size < 1 {
		return Summary{}, errTooFewBuckets(len(h.Heavy))
	}
	e := c.sketch.decode(true)
	if slices.ContainsFunc(e.means, func(s Step) bool { return s.Value < 0 }) {
		return Summary{}, ErrNegative
	}
	points, rest := c.pieces(e, size)
	if !e.Exact() {
		points = c.carve(e, points, rest, common)
	}
	points, rest = keepHeaviest(points, rest, size)
	if !e.Exact() {
		shareDistinct(rest, e.Distinct()-float64(len(points)))
	}
	for _, p := range points {
		h.Heavy = append(h.Heavy, histogram.Point{Value: c.codec.value(p.lo), Rows: p.rows})
	}
	slices.SortFunc(h.Heavy, func(a, b histogram.Point) int { return c.kind.Compare(a.Value, b.Value) })
	var err error
	h.Buckets, err = c.buckets(ctx, rest, size-len(points))
	return Summary{Histogram: h, Exact: e.Exact() && c.Rounded() == 0, SSE: c.squaredError(e, h)}, err
}

// squaredError is the sum of the squared counts, less the part of it that h accounts for.
func (c *Column) squaredError(e *Estimate, h *histogram.Histogram) float64 {
	sum := e.means.loss(0, L2)
	for i, noise := range e.noise {
		// The noise on a level comes from the differences that the robust histogram leaves out.
		sum += math.Ldexp(noise*noise*float64(len(c.sketch.levels[i].cells))/(medianVariance*levelRows), -(i + 1))
	}
	for _, p := range h.Heavy {
		if c.kind.Finite(p.Value) {
			sum -= p.Rows * p.Rows
		}
	}
	for _, b := range h.Buckets {
		sum -= b.Rows * b.Rows / max(b.Distinct, 1)
	}
	return max(sum, 0)
}

func errTooFewBuckets(special int) error {
	return fmt.Errorf("this column needs at least %d buckets: one for its finite values, and one each for NaN and the infinities it holds", special+1)
}

func (c *Column) specialPoints() (points []histogram.Point) {
	for tally, text := range specialTexts {
		if c.tally[tally] == 0 {
			continue
		}
		v, err := c.kind.Parse(text)
		if err != nil {
			// Dates and intervals write their infinities in lower case.
			v, _ = c.kind.Parse(strings.ToLower(text))
		}
		points = append(points, histogram.Point{Value: v, Rows: float64(c.tally[tally])})
	}
	return points
}

// pieces splits the estimate into single values that stand out and the rest, both ascending.
func (c *Column) pieces(e *Estimate, size int) (points, rest []piece) {
	listAll := e.Exact() && e.Distinct() <= float64(size)
	for _, s := range e.means {
		// A step that reaches past the finite values has all its rows among them.
		p := piece{lo: min(max(s.Lo, c.codec.lo), c.codec.hi), hi: max(min(s.Hi, c.codec.hi), c.codec.lo), rows: s.mass(), distinct: s.length()}
		switch {
		case s.Value == 0:
		case s.Hi < c.codec.lo || s.Lo > c.codec.hi:
			// Only noise puts rows where no value can be.
		case listAll:
			for i := range p.hi - p.lo + 1 {
				points = append(points, piece{p.lo + i, p.lo + i, s.Value, 1})
			}
		case s.Lo == s.Hi && s.Value > e.resolution():
			points = append(points, p)
		default:
			rest = append(rest, p)
		}
	}
	return points, rest
}

// missedHeight is how far above the resolution a value may be and still be
// missed: its path has to stand out on a level whose noise is greater.
const missedHeight = 2.5

// carve makes points of the common values that the sketch cannot see, with rows from the pieces around them.
func (c *Column) carve(e *Estimate, points, rest []piece, common []histogram.Point) []piece {
	listed := make(map[uint64]bool, len(points))
	for _, p := range points {
		listed[p.lo] = true
	}
	claims := make([][]piece, len(rest))
	for _, p := range common {
		key := c.codec.key(p.Value)
		i, _ := slices.BinarySearchFunc(rest, key, func(p piece, key uint64) int { return cmp.Compare(p.hi, key) })
		// Where positions are full, the sketch knows their level better than an old count does.
		level := e.means.Sum(key, key)
		if !c.kind.Finite(p.Value) || listed[key] || i == len(rest) || rest[i].lo > key || level > e.resolution() {
			continue
		}
		claims[i] = append(claims[i], piece{key, key, min(max(p.Rows, level), level+missedHeight*e.resolution()), 1})
		listed[key] = true
	}
	for i, claimed := range claims {
		var wanted float64
		for _, p := range claimed {
			wanted += p.rows
		}
		// Old counts may ask for more rows than are left there.
		share := min(rest[i].rows/wanted, 1)
		for _, p := range claimed {
			p.rows *= share
			if p.rows >= 1 {
				points = append(points, p)
				rest[i].rows -= p.rows
				rest[i].distinct--
			}
		}
	}
	return points
}

// roundoff is what may be left of a piece's rows after taking them all.
const roundoff = 1e-6

// keepHeaviest leaves the rest half of the buckets, or as many as it can use.
// The points that do not fit join it.
func keepHeaviest(points, rest []piece, size int) (heaviest, others []piece) {
	rest = slices.DeleteFunc(rest, func(p piece) bool { return p.rows < roundoff || p.distinct <= 0 })
	if len(points) <= size-min(len(rest), (size+1)/2) {
		return points, rest
	}
	slices.SortStableFunc(points, func(a, b piece) int { return cmp.Compare(b.rows, a.rows) })
	keep := size / 2
	rest = append(rest, points[keep:]...)
	slices.SortStableFunc(rest, func(a, b piece) int { return cmp.Or(cmp.Compare(a.lo, b.lo), cmp.Compare(b.hi, a.hi)) })
	// A carved point lies within a piece, and goes back into it.
	for _, p := range rest {
		if last := len(others) - 1; last >= 0 && p.lo <= others[last].hi {
			others[last].rows, others[last].distinct = others[last].rows+p.rows, others[last].distinct+1
		} else {
			others = append(others, p)
		}
	}
	return points[:keep], others
}

// shareDistinct gives each piece distinct values in proportion to its rows, as
// far as it has room, so that they add up to total.
func shareDistinct(pieces []piece, total float64) {
	rooms := slices.Clone(pieces)
	assign := func(perRow float64) (sum float64) {
		for i, room := range rooms {
			pieces[i].distinct = min(room.rows*perRow, room.distinct)
			sum += pieces[i].distinct
		}
		return sum
	}
	lo, hi := 0.0, 1.0
	for range MaxBits {
		if middle := (lo + hi) / 2; assign(middle) < total {
			lo = middle
		} else {
			hi = middle
		}
	}
	assign(hi)
}

// spareAll is a δ for which merging keeps half of its pieces apart in every round, the most it can.
const spareAll = 1000

// buckets merges pieces into at most size buckets.
func (c *Column) buckets(ctx context.Context, pieces []piece, size int) ([]histogram.Bucket, error) {
	if len(pieces) == 0 {
		return nil, nil
	}
	cost := unevenness{kind: c.kind}
	for _, p := range pieces {
		cost.items = append(cost.items, histogram.Bucket{Lo: c.codec.value(p.lo), Hi: c.codec.value(p.hi), Rows: p.rows, Distinct: p.distinct})
	}
	ends, err := merging.Merge(ctx, cost, merging.Within(size, spareAll, 1))
	var buckets []histogram.Bucket
	for from, to := range ends.All() {
		b := cost.join(from, to)
		b.Distinct = max(b.Distinct, min(b.Rows, 1))
		buckets = append(buckets, b)
	}
	return buckets, err
}

// unevenness is the most rows that a bucket misplaces across any point in it,
// over the root of its rows: a balance between absolute and relative error.
type unevenness struct {
	kind  histogram.Kind
	items []histogram.Bucket
}

func (u unevenness) Len() int { return len(u.items) }

func (u unevenness) join(from, to int) histogram.Bucket {
	b := histogram.Bucket{Lo: u.items[from].Lo, Hi: u.items[to-1].Hi}
	for _, item := range u.items[from:to] {
		b.Rows, b.Distinct = b.Rows+item.Rows, b.Distinct+item.Distinct
	}
	return b
}

func (u unevenness) Error(from, to int) float64 {
	b := u.join(from, to)
	var before, worst float64
	for _, item := range u.items[from:to] {
		atLo := before - b.Rows*u.kind.Fraction(b.Lo, b.Hi, item.Lo)
		before += item.Rows
		worst = max(worst, math.Abs(atLo), math.Abs(before-b.Rows*u.kind.Fraction(b.Lo, b.Hi, item.Hi)))
	}
	return worst / math.Sqrt(b.Rows)
}
