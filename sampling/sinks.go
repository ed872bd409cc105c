package sampling

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/pgsource"
)

// counter gathers one column of one table, from any number of connections.
type counter struct {
	sync.Mutex
	kind histogram.Kind
	// ofArrays says that it counts the elements of arrays.
	ofArrays bool
	tally    *tally
	// hashed counts the values that were chosen by their hash, if there is such a pass.
	hashed *hyperLogLog
}

func (c *counter) key(field []byte) uint64 {
	if pgsource.HasKey(c.kind) {
		return uint64(pgsource.Key(c.kind, field))
	}
	return xxhash.Sum64(field)
}

func (c *counter) merge(other *counter) {
	c.tally.merge(other.tally)
	if c.hashed != nil {
		c.hashed.merge(other.hashed)
	}
}

// batchBytes is how much a connection gathers before it takes the counters'
// locks: enough to make locking rare, little enough to stay in the cache.
const batchBytes = 128 << 10

// batch is one connection's values of one column that are not yet counted.
type batch struct {
	*counter
	keyed  bool
	keys   []uint64
	values []byte // if keys are hashes, the values, each after its 16-bit length
	totals
	// elements is scratch space for those of one array.
	elements [][]byte
}

func (b *batch) add(field []byte) {
	switch {
	case b.keyed:
		b.keys = append(b.keys, uint64(pgsource.Key(b.kind, field)))
	case pgsource.IsWide(b.kind, field):
		b.wide++
		return
	default:
		b.keys = append(b.keys, xxhash.Sum64(field))
		b.values = append(binary.LittleEndian.AppendUint16(b.values, uint16(len(field))), field...)
	}
	b.bytes += float64(len(field))
}

// rowSink counts the rows of one connection.
type rowSink struct {
	batches     []batch
	rows, bytes int
	progress    func(rows int)
}

func newRowSink(counters []*counter, progress func(int)) *rowSink {
	s := &rowSink{progress: progress}
	for _, c := range counters {
		s.batches = append(s.batches, batch{counter: c, keyed: pgsource.HasKey(c.kind)})
	}
	return s
}

func (s *rowSink) Row(fields [][]byte) {
	for i, field := range fields {
		switch b := &s.batches[i]; {
		case field == nil:
			b.nulls++
		case b.ofArrays:
			b.addArray(field)
		default:
			b.add(field)
		}
		s.bytes += len(field)
	}
	s.rows++
	s.bytes += 8 * len(fields)
	if s.bytes >= batchBytes {
		s.Flush()
	}
}

func (s *rowSink) Flush() {
	for i := range s.batches {
		s.batches[i].flush()
	}
	if s.progress != nil {
		s.progress(s.rows)
	}
	s.rows, s.bytes = 0, 0
}

func (b *batch) flush() {
	b.Lock()
	defer b.Unlock()
	if b.keyed {
		b.tally.addKeys(b.keys)
	} else {
		values := b.values
		for _, key := range b.keys {
			end := 2 + int(binary.LittleEndian.Uint16(values))
			b.tally.add(key, values[2:end], 1, 0)
			values = values[end:]
		}
	}
	b.kept = float64(len(b.keys))
	b.tally.addTotals(b.totals)
	b.keys = b.keys[:0]
	b.values = b.values[:0]
	b.totals = totals{}
}

// countSink takes rows of a value and its count. It draws a sample of them, so
// that they weigh the same as the rows of partitions that were sampled.
type countSink struct {
	*counter
	fraction float64
	rng      *rand.Rand
}

func (s countSink) Row(fields [][]byte) {
	value, rows := fields[0], s.draw(float64(pgsource.Key(histogram.Integer, fields[1])))
	switch {
	case rows == 0:
	case value == nil:
		s.tally.nulls += rows
	case pgsource.IsWide(s.kind, value):
		s.tally.wide += rows
	default:
		s.tally.addTotals(totals{kept: rows, bytes: rows * float64(len(value))})
		key := s.key(value)
		if pgsource.HasKey(s.kind) {
			value = nil
		}
		s.tally.add(key, value, rows, 0)
	}
}

// draw returns how many of that many rows a Bernoulli sample takes.
func (s countSink) draw(rows float64) (taken float64) {
	if s.fraction >= 1 {
		return rows
	}
	for {
		rows -= 1 + math.Floor(s.rng.ExpFloat64()/-math.Log1p(-s.fraction))
		if rows < 0 {
			return taken
		}
		taken++
	}
}

func (countSink) Flush() {}

// hashSink counts the distinct values that were chosen by their hash.
type hashSink []*counter

func (s hashSink) Row(fields [][]byte) {
	for i, field := range fields {
		if c := s[i]; field != nil && !pgsource.IsWide(c.kind, field) {
			c.hashed.add(c.key(field))
		}
	}
}

func (hashSink) Flush() {}
