package sampling

import (
	"cmp"
	"context"
	"fmt"
	"math"

	"github.com/pghisto/pghisto/pgsource"
)

// DefaultMemory is the bound on memory when Options sets none.
const DefaultMemory = 512 << 20

// Options says how to read.
type Options struct {
	Size Size
	// Sampler is chosen by the table's size if empty.
	Sampler pgsource.Sampler
	Seed    uint32
	// Repeatable asks for the same result from the same seed and data even past
	// the memory bound, where the order of rows matters. It may cost parallelism.
	Repeatable bool
	// Jobs is the most connections to read through.
	Jobs int
	// Memory bounds the whole process, in bytes. Reading takes under half of it.
	Memory int64
	// Progress, if set, is told of each batch of rows, from several goroutines.
	Progress func(rows int)
}

// limits are the sizes at which an automatic plan changes its mind.
type limits struct {
	// A table within either of these is read in full.
	cheapRows, cheapBytes float64
	// sampleRows is the size of a sample of anything larger.
	sampleRows float64
	// Up to scanBytes every page is still read, which lets rows be drawn one by
	// one and distinct values be counted by hash.
	scanBytes float64
}

// autoLimits reads ten million rows in full with room for a wrong estimate, and
// otherwise what takes seconds (cheapBytes) or minutes (scanBytes) at disk speed.
var autoLimits = limits{cheapRows: 12e6, cheapBytes: 2 << 30, sampleRows: 10e6, scanBytes: 32 << 30}

// Plan is what will be read of a target, with its partitions or children.
type Plan struct {
	Options
	Tree *pgsource.Tree
	// Fraction is each row's chance to be read.
	Fraction float64
	// Rows is the expected size of the table, negative if unknown.
	Rows float64

	subject pgsource.Subject
	sizes   map[uint32]pgsource.Size
	// hashed adds a pass that counts distinct values by hash.
	hashed bool
}

// NewPlan decides what to read of target.
func NewPlan(ctx context.Context, tx *pgsource.Tx, target pgsource.Target, options Options) (*Plan, error) {
	return newPlan(ctx, tx, target, options, autoLimits)
}

func newPlan(ctx context.Context, tx *pgsource.Tx, target pgsource.Target, options Options, auto limits) (*Plan, error) {
	options.Memory = cmp.Or(options.Memory, DefaultMemory)
	p := &Plan{Options: options, Fraction: 1, subject: pgsource.Subject{Table: target.Table, Columns: target.Columns}}
	var err error
	if p.Tree, err = tx.Tree(ctx, target.Table); err != nil {
		return nil, err
	}
	if p.sizes, err = tx.Sizes(ctx, p.Tree.Tables()); err != nil {
		return nil, err
	}
	var bytes float64
	for _, size := range p.sizes {
		bytes += float64(size.Bytes)
	}
	isAuto := options.Size == Size{}
	if err := p.estimateRows(ctx, tx, options.Size.Rows > 0 || isAuto && bytes > auto.cheapBytes); err != nil {
		return nil, err
	}
	switch {
	case options.Size.Fraction > 0:
		p.Fraction = options.Size.Fraction
	case options.Size.Rows > 0:
		p.Fraction = min(options.Size.Rows/p.Rows, 1)
	case bytes > auto.cheapBytes && p.Rows > auto.cheapRows:
		p.Fraction = auto.sampleRows / p.Rows
		if bytes > auto.scanBytes {
			p.Sampler = cmp.Or(p.Sampler, pgsource.System)
		}
		p.hashed = p.Sampler != pgsource.System && !target.Group
	}
	p.Sampler = cmp.Or(p.Sampler, pgsource.Bernoulli)
	return p, nil
}

// estimateRows adds up the leaves. Those that the catalog knows nothing of are
// counted if the plan depends on it; remote ones only for a sample of a given size.
func (p *Plan) estimateRows(ctx context.Context, tx *pgsource.Tx, needed bool) error {
	for _, leaf := range p.Tree.Leaves() {
		rows := p.sizes[leaf.OID].Rows
		switch {
		case rows >= 0:
		case !needed:
			p.Rows = -1
			return nil
		case leaf.HasPages() || p.Size.Rows > 0:
			scan, err := p.Scan(leaf)
			if err == nil {
				rows, err = tx.CountRows(ctx, scan)
			}
			if err != nil {
				return err
			}
		}
		p.Rows += max(rows, 0)
	}
	return nil
}

// Scan returns the read of one leaf of the tree.
func (p *Plan) Scan(leaf pgsource.Table) (pgsource.Scan, error) {
	subject, err := p.subject.On(leaf)
	return pgsource.Scan{
		Subject: subject, Size: p.sizes[leaf.OID], Fraction: p.Fraction, Sampler: p.Sampler, Seed: p.Seed, Jobs: p.Jobs,
	}, err
}

// Full is what [Plan.String] returns for a read of every row.
const Full = "full"

// String names the sample, as it is stored: [Full], or such as "bernoulli 10% seed 7".
func (p *Plan) String() string {
	if p.Fraction >= 1 {
		return Full
	}
	sampler := map[pgsource.Sampler]string{pgsource.Bernoulli: "bernoulli", pgsource.System: "system"}[p.Sampler]
	return fmt.Sprintf("%s %.4g%% seed %d", sampler, 100*p.Fraction, p.Seed)
}

// Describe says in a sentence what will be read, and what that may miss.
func (p *Plan) Describe() string {
	if p.Fraction >= 1 {
		if p.Size == (Size{}) {
			return "reading every row (chosen automatically; --sample reads fewer)"
		}
		return "reading every row"
	}
	// A value in n rows escapes with probability (1 - Fraction)^n.
	const escapeChance = 0.05
	missable := math.Ceil(math.Log(escapeChance) / math.Log1p(-p.Fraction))
	text := fmt.Sprintf("sampling (%s): values in fewer than %.0f rows may be missed", p, missable)
	switch {
	case p.hashed:
		text += "; distinct values are counted by hash in a second pass"
	case p.Sampler == pgsource.System:
		text += ", and more where equal values share pages; distinct counts may be far too low"
	default:
		text += ", and distinct counts may be too low"
	}
	return text + "; --sample full reads everything"
}
