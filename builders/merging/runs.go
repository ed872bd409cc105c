package merging

// Runs turns a sparse function on the domain from 0 to last into items for a
// [partition.Cost]: one for each nonzero value, at its index, and one for each
// stretch of zeros, with its length as the weight. Indexes ascend strictly up to
// at most last. Lengths is nil if there are no zeros.
func Runs(indexes []uint64, values []float64, last uint64) (heights, lengths []float64) {
	if len(indexes) > 0 && uint64(len(indexes)-1) == last {
		return values, nil
	}
	heights, lengths = make([]float64, 0, 2*len(indexes)+1), make([]float64, 0, 2*len(indexes)+1)
	add := func(height, length float64) {
		if length > 0 {
			heights, lengths = append(heights, height), append(lengths, length)
		}
	}
	var next uint64
	for i, index := range indexes {
		add(0, float64(index-next))
		add(values[i], 1)
		next = index + 1
	}
	if len(indexes) == 0 || next-1 < last {
		add(0, float64(last-next)+1)
	}
	return heights, lengths
}
