package analyze

import (
	"context"
	"slices"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/workload"
	"github.com/pghisto/pghisto/pgsource"
	"github.com/pghisto/pghisto/sampling"
)

const (
	// A column is judged by mostProbes queries. Partitions share probesPerTree
	// but get at least fewestProbes each.
	mostProbes, fewestProbes, probesPerTree = 160, 8, 4000
	// checkSeed differs from the seeds that statistics are designed and benchmarked with.
	checkSeed = 0xc4ec
	// fewestSampled rows give a count to within about a fifth.
	fewestSampled = 25
	// A sample smaller than ANALYZE's own is not to be its own judge: a second one of checkRows is.
	smallSample, checkRows = 30_000, 100_000
	// With more wide values than this share, the rows in a range are not known.
	wideShare = 0.01
)

// probesOf returns the queries by which an apply of r's column will be judged.
func probesOf(r sampling.Result, fraction float64, tables int) []workload.Probe {
	d := r.Distribution
	probes := workload.Check(d, min(max(probesPerTree/tables, fewestProbes), mostProbes), checkSeed)
	return slices.DeleteFunc(addWide(probes, r.Wide), func(p workload.Probe) bool {
		switch f := p.Box[0]; {
		case p.Groups:
			return false
		case r.Subject.Table.Inherited:
			return true // Conditions are estimated from the children's statistics.
		case IsGuess(p, fraction):
			return true
		default:
			return r.Wide > wideShare*d.Rows() && len(f.Values()) > 0 && !d.Kind.IsPoint(f.Ranges[0])
		}
	})
}

// IsGuess reports whether too few rows of a sample meet p for its answer to be known.
func IsGuess(p workload.Probe, fraction float64) bool {
	return fraction < 1 && p.Rows*fraction < fewestSampled
}

func addWide(probes []workload.Probe, wide float64) []workload.Probe {
	for i, p := range probes {
		if f := p.Box[0]; len(f.Ranges) > 0 && len(f.Values()) == 0 {
			probes[i].Rows += wide
		}
	}
	return probes
}

// subjectKey identifies a column of a table in a tree.
type subjectKey struct {
	oid       uint32
	inherited bool
	column    int16
}

func keyOf(s pgsource.Subject) subjectKey {
	return subjectKey{s.Table.OID, s.Table.Inherited, s.Columns[0].Number}
}

// independentProbes returns probes from a second sample if the plan's is small, and else nil.
func independentProbes(ctx context.Context, tx *pgsource.Tx, target pgsource.Target, plan *sampling.Plan) (map[subjectKey][]workload.Probe, error) {
	second, err := secondPlan(ctx, tx, target, plan, smallSample, checkRows)
	if second == nil {
		return nil, err
	}
	probes, tables := map[subjectKey][]workload.Probe{}, len(second.Tree.Tables())
	return probes, second.Read(ctx, tx, func(r sampling.Result) error {
		probes[keyOf(r.Subject)] = probesOf(r, second.Fraction, tables)
		return nil
	})
}

// Ends returns the least and the greatest value of d, or nil if it has none.
func Ends(d *histogram.Distribution) []histogram.Value {
	if len(d.Values) == 0 {
		return nil
	}
	return []histogram.Value{d.Values[0], d.Values[len(d.Values)-1]}
}

// ColumnProbes returns the queries by which a column of a table without partitions is judged.
func ColumnProbes(d *histogram.Distribution) []workload.Probe {
	return workload.Check(d, mostProbes, checkSeed)
}

// GroupProbes is [ColumnProbes] for a group.
func GroupProbes(sample *histogram.JointSample) []workload.Probe {
	return jointProbesOf(sampling.JointResult{Sample: sample}, 1)
}
