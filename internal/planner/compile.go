package planner

import (
	"cmp"
	"math"
	"slices"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/pgstats"
	"github.com/pghisto/pghisto/internal/workload"
)

// Options describe the column that statistics are for.
type Options struct {
	// MaxSize bounds MCVs and bounds together. 0 means DefaultMaxSize.
	MaxSize int
	// Indexed and Enum are as in [Setting].
	Indexed, Enum bool
	// SeenValuesOnly forbids interpolated bounds, which a domain's constraint may refuse.
	SeenValuesOnly bool
}

const (
	// DefaultMaxSize is rarely reached: it takes a wide gap in the values, which
	// one bin must span, for so many bins to be worth their planning time.
	DefaultMaxSize = 110_000
	// SmallestMaxSize is room for one bin.
	SmallestMaxSize = 2
	// StockMaxSize is the most MCVs, and the most bins, that ANALYZE makes.
	StockMaxSize = 10_000
	// maxMCVs goes no further, because a join compares two lists pair by pair.
	maxMCVs = StockMaxSize

	// The planning time in microseconds that one entry adds to a typical query.
	// It goes into unpacking the array, and for MCVs into comparing each.
	mcvMicros, boundMicros = 0.018, 0.005
	// bytesPerUnit is the size of value that those times were measured with.
	bytesPerUnit = 8
	// errorPerMicro is the exchange rate: 100 µs of planning must take 1.5% off the mean q-error.
	errorPerMicro = 1.5e-4

	// designProbes is enough queries to tell apart designs that differ by that much.
	designProbes = 2000
	// designSeed differs from the seeds of the probes that judge the result.
	designSeed = 0x5eed
	// gapWeight is the share of queries that are taken to ask about one wide gap.
	gapWeight = 0.075
	// scalingShare is ANALYZE's rule: with more distinct values per row, their number grows with the table.
	scalingShare = 0.1
)

// design is one way to spend statistics on a column.
type design struct {
	// frequent values and outliers (so many at each end) become MCVs.
	frequent, outliers int
	bins               int
}

// compiler searches for the design with the least error plus planning time.
type compiler struct {
	*expansion
	Options
	setting  Setting
	distinct float64
	// byRows are the entries that can be MCVs, most frequent first, and byValue the same in order.
	byRows, byValue []int
	probes          []workload.Probe
	gaps            []workload.Probe
	// unitCost scales planning time for the size of the values.
	unitCost float64
	lists    map[design]*list
	scores   map[design]float64
}

// list is a choice of MCVs, with the model that has no bounds yet.
type list struct {
	listed []bool
	model  *Model
}

// Compile returns the statistics with which the planner comes closest to h for
// the planning time that they cost. It returns nil if h has no rows.
func Compile(h *histogram.Histogram, o Options) *pgstats.Statistics {
	if model := CompileModel(h, o); model != nil {
		return model.stats
	}
	return nil
}

// CompileModel returns the model of the planner with what [Compile] gives it, or nil.
func CompileModel(h *histogram.Histogram, o Options) *Model {
	rows := h.Rows()
	if rows == 0 {
		return nil
	}
	o.MaxSize = max(cmp.Or(o.MaxSize, DefaultMaxSize), SmallestMaxSize)
	c := &compiler{
		expansion: expand(h, !o.SeenValuesOnly), Options: o, setting: Setting{Rows: rows, Enum: o.Enum},
		distinct: h.Distinct(), lists: map[design]*list{}, scores: map[design]float64{},
	}
	c.prepare()
	return c.model(c.search())
}

func (c *compiler) prepare() {
	var bytes float64
	for i, o := range c.origins {
		if bytes += float64(len(c.Values[i].Text)); o.known {
			c.byValue = append(c.byValue, i)
		}
	}
	c.unitCost = 1 + bytes/float64(max(len(c.Values), 1))/bytesPerUnit
	c.byRows = slices.Clone(c.byValue)
	slices.SortFunc(c.byRows, c.byFrequency)
	if c.Indexed && len(c.Values) > 0 {
		c.setting.Live = []histogram.Value{c.Values[0], c.Values[len(c.Values)-1]}
	}
	// Small columns have few different queries.
	const probesPerValue = 40
	c.probes = workload.Standard(&c.Distribution, min(designProbes, probesPerValue*len(c.Values)), designSeed)
	c.gaps = workload.Gaps(&c.Distribution)
}

func (c *compiler) byFrequency(i, j int) int {
	return cmp.Or(cmp.Compare(c.Counts[j], c.Counts[i]), i-j)
}

// ladder returns sizes to try, from first up to and including last, each about twice the one before.
func ladder(first, last int) []int {
	var steps []int
	for step := float64(first); int(step) < last; step = max(step*math.Cbrt(10), 10) {
		steps = append(steps, int(math.Round(step)))
	}
	return append(steps, last)
}

// search improves one of the three sizes at a time until none improves.
func (c *compiler) search() design {
	known := min(len(c.byRows), maxMCVs, c.MaxSize)
	// A list this short costs nothing, and no workload asks about every value.
	const trifling = 300
	if known == len(c.Values) && known <= trifling {
		return design{frequent: known}
	}
	// The start is about PostgreSQL's default.
	const start = 100
	best := design{frequent: min(known, start, (c.MaxSize-SmallestMaxSize)/2), bins: max(min(start, c.MaxSize/2-1), 1)}
	bestScore := c.score(best, math.Inf(1))
	try := func(d design) {
		if score := c.score(d, bestScore); score < bestScore {
			best, bestScore = d, score
		}
	}
	try(design{frequent: known, bins: best.bins})
	mostBins := max(min(c.MaxSize-1, int(c.setting.Rows)), 1)
	if !workload.HasGap(&c.Distribution) {
		mostBins = min(mostBins, StockMaxSize)
	}
	for previous := (design{}); previous != best; {
		previous = best
		for _, bins := range ladder(1, mostBins) {
			try(design{best.frequent, best.outliers, bins})
		}
		for _, frequent := range ladder(0, known) {
			try(design{frequent, best.outliers, best.bins})
		}
		for _, outliers := range ladder(0, known/2) {
			try(design{best.frequent, outliers, best.bins})
		}
	}
	return best
}

// score returns the mean log q-error of d plus the price of its planning time,
// or infinity if d is too large or surely no better than toBeat.
func (c *compiler) score(d design, toBeat float64) float64 {
	if score, tried := c.scores[d]; tried {
		return score
	}
	c.scores[d] = math.Inf(1)
	price := func(mcvs, bounds int) float64 {
		return errorPerMicro * c.unitCost * (mcvMicros*float64(mcvs) + boundMicros*float64(bounds))
	}
	if price(max(d.frequent, 2*d.outliers), 0) >= toBeat {
		return math.Inf(1)
	}
	mcvs, bounds := len(c.list(d).model.mcvs), d.bins+1
	if mcvs == len(c.Values) {
		bounds = 0
	}
	score := price(mcvs, bounds)
	if score >= toBeat || mcvs+bounds > c.MaxSize || mcvs > maxMCVs {
		return math.Inf(1)
	}
	model := c.model(d)
	loss := func(p workload.Probe) float64 { return math.Log(workload.QError(model.Estimate(p.Box[0]), p.Rows)) }
	for _, p := range c.gaps {
		score += gapWeight * loss(p)
	}
	for _, p := range c.probes {
		if score += loss(p) / float64(len(c.probes)); score >= toBeat {
			return math.Inf(1)
		}
	}
	c.scores[d] = score
	return score
}

func (c *compiler) model(d design) *Model {
	l := c.list(d)
	model, stats := *l.model, *l.model.stats
	model.stats, stats.Bounds = &stats, c.bounds(l.listed, max(d.bins, 1))
	return &model
}

func (c *compiler) list(d design) *list {
	d.bins = 0
	if c.lists[d] != nil {
		return c.lists[d]
	}
	chosen := slices.Concat(c.byRows[:d.frequent], c.byValue[:d.outliers], c.byValue[len(c.byValue)-d.outliers:])
	slices.SortFunc(chosen, c.byFrequency)
	chosen = slices.Compact(chosen)
	rows := c.setting.Rows
	l := &list{listed: make([]bool, len(c.Values))}
	// A distinct count of 0 would mean unknown.
	s := &pgstats.Statistics{Kind: c.Kind, NullFrac: float32(c.Nulls / rows), Distinct: float32(max(math.Round(c.distinct), float64(len(chosen)), 1))}
	for _, i := range chosen {
		l.listed[i] = true
		s.MCVs, s.Freqs = append(s.MCVs, c.Values[i]), append(s.Freqs, float32(c.Counts[i]/rows))
	}
	if share := float64(s.Distinct) / rows; share > scalingShare {
		s.Distinct = -float32(min(share, 1))
	}
	l.model = NewModel(s, c.setting)
	c.lists[d] = l
	return l
}
