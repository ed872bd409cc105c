package sampling

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/pgsource"
)

const (
	// mostJointRows leaves hundreds of rows to each cell; more only cost time.
	mostJointRows = 4_000_000
	// widestJointValue stays under what ANALYZE puts in a list, header included.
	widestJointValue = 1000
	// A field takes bytesPerField until its histogram is built, and a distinct
	// value bytesPerEntry and copiesPerValue times its length.
	bytesPerField, bytesPerEntry, copiesPerValue = 12, 160, 4
	// survival is the share of the rows that stay when a reservoir is full.
	survival = 0.7
	// fewestJointRows are kept however little memory is allowed.
	fewestJointRows = 1000
)

// reservoir keeps a uniform sample of rows in bounded memory: all of them
// until it is full, and then each with a chance that falls as more arrive.
type reservoir struct {
	columns    []*dictionary
	room       int
	rate       float64
	rng        *rand.Rand
	read, wide int
}

func newReservoir(columns []pgsource.Column, room int, rng *rand.Rand) *reservoir {
	r := &reservoir{room: room, rate: 1, rng: rng}
	for _, c := range columns {
		r.columns = append(r.columns, newDictionary(c))
	}
	return r
}

func (r *reservoir) kept() int { return len(r.columns[0].rows) }

func (r *reservoir) add(fields [][]byte) {
	r.read++
	for i, field := range fields {
		if len(field) > widestJointValue || pgsource.IsWide(r.columns[i].column.Kind, field) {
			r.wide++
			return
		}
	}
	if r.rate < 1 && r.rng.Float64() >= r.rate {
		return
	}
	var bytes int
	for i, column := range r.columns {
		column.add(fields[i])
		bytes += column.bytes
	}
	if bytes > r.room && r.kept() > fewestJointRows || r.kept() > mostJointRows {
		r.thin()
	}
}

func (r *reservoir) thin() {
	r.rate *= survival
	stays := make([]bool, r.kept())
	for row := range stays {
		stays[row] = r.rng.Float64() < survival
	}
	for i, old := range r.columns {
		r.columns[i] = newDictionary(old.column)
		for row, number := range old.rows {
			if stays[row] {
				r.columns[i].add(old.field(number))
			}
		}
	}
}

// dictionary holds one column of the rows, with each distinct field once.
type dictionary struct {
	column pgsource.Column
	// rows has 0 for NULL, and else counts from 1 in fields.
	rows    []int32
	fields  []string
	numbers map[string]int32
	bytes   int
}

func newDictionary(c pgsource.Column) *dictionary {
	return &dictionary{column: c, numbers: map[string]int32{}}
}

func (d *dictionary) field(number int32) []byte {
	if number == 0 {
		return nil
	}
	return []byte(d.fields[number-1])
}

func (d *dictionary) add(field []byte) {
	var number int32
	if field != nil {
		number = d.numbers[string(field)]
		if number == 0 {
			text := string(field)
			d.fields = append(d.fields, text)
			number = int32(len(d.fields))
			d.numbers[text] = number
			d.bytes += bytesPerEntry + copiesPerValue*len(text)
		}
	}
	d.rows, d.bytes = append(d.rows, number), d.bytes+bytesPerField
}

// finish returns the column's distribution, and turns rows into places in it.
// Fields that differ only in their bytes, such as 1.0 and 1.00, share a place.
func (d *dictionary) finish(fraction float64, rank func([]*histogram.Value) error) (*histogram.Distribution, error) {
	kind := d.column.Kind
	decoded, order := make([]*histogram.Value, len(d.fields)), make([]int32, len(d.fields))
	for i, field := range d.fields {
		v, err := pgsource.Decode(kind, []byte(field))
		if err != nil {
			return nil, err
		}
		decoded[i], order[i] = &v, int32(i)
	}
	d.fields, d.numbers = nil, nil
	if err := rank(decoded); err != nil {
		return nil, err
	}
	slices.SortFunc(order, func(a, b int32) int { return cmp.Or(kind.Compare(*decoded[a], *decoded[b]), int(a-b)) })
	values, places := make([]histogram.Value, 0, len(order)), make([]int32, len(order)+1)
	for _, i := range order {
		if last := len(values) - 1; last < 0 || kind.Compare(values[last], *decoded[i]) != 0 {
			values = append(values, *decoded[i])
		}
		places[i+1] = int32(len(values))
	}
	counts := make([]count, len(values)+1)
	for row, number := range d.rows {
		d.rows[row] = places[number]
		counts[d.rows[row]].weight++
		counts[d.rows[row]].seen++
	}
	c := counter{kind: kind, tally: &tally{totals: totals{nulls: counts[0].seen}}}
	return c.distribution(values, counts[1:], fraction), nil
}
