package sampling

import (
	"context"

	"github.com/pghisto/pghisto/pgsource"
)

const (
	// A leaf of over largestSibling pages, 32 MB, is itself split among the connections.
	largestSibling = 4096
	// Under leastSiblingPages in all, 2 MB, one connection is done before another has been opened.
	leastSiblingPages = 256
	pageBytes         = 8192
)

// needOf returns the memory in which a small leaf is counted exactly even if every value is distinct, or 0 if it is no such leaf.
func (p *Plan) needOf(tree *pgsource.Tree) int64 {
	size := p.sizes[tree.Table.OID]
	isSmall := !tree.Table.Inherited && size.Addressable && !size.Toasted && size.Rows >= 0 && size.Pages < largestSibling
	if !isSmall || p.hashed {
		return 0
	}
	// A tally doubles its slots and so may be a third full, and the rows may be twice the estimate.
	const slotsPerValue = 6
	var need int64
	for _, c := range p.subject.Columns {
		if c.Array || c.Expression != "" {
			return 0 // Neither the number of values nor their size follows from the table's.
		}
		need += slotBytes * (firstSlots + slotsPerValue*int64(p.Fraction*size.Rows))
		if !pgsource.HasKey(c.Kind) {
			need += arenaShare * (smallestArena + pageBytes*size.Pages)
		}
	}
	return need
}

// countSiblings reads the first few of the trees side by side, if those are small leaves
// that fit into one table's memory together. It returns the counters of each that it has read.
func (p *Plan) countSiblings(ctx context.Context, tx *pgsource.Tx, trees []*pgsource.Tree) ([][]*counter, error) {
	var needs []int64
	var bytes, pages int64
	for _, tree := range trees {
		need := p.needOf(tree)
		if need == 0 || bytes+need > p.tallyBytes() || p.Jobs < 2 {
			break
		}
		needs = append(needs, need)
		bytes += need
		pages += p.sizes[tree.Table.OID].Pages
	}
	if len(needs) < 2 || pages < leastSiblingPages {
		return nil, nil
	}
	var scans []pgsource.Scan
	var sinks []pgsource.Sink
	var counted [][]*counter
	for i, need := range needs {
		scan, err := p.Scan(trees[i].Table)
		if err != nil {
			return nil, err
		}
		counters := p.newCounters(scan.Columns, need)
		scans = append(scans, scan)
		sinks = append(sinks, newRowSink(counters, p.Progress))
		counted = append(counted, counters)
	}
	return counted, tx.ScanEach(ctx, scans, sinks, p.Jobs)
}
