package learn

import (
	"math"
	"slices"
)

// EquiHist divides the domains into at most the given number of buckets of equal
// width, and gives them the counts that fit the observations with the least
// weighted squared error, none of them negative.
func EquiHist(domains []Domain, observations []Observation, buckets int) (*Model, error) {
	m, err := newModel(domains, observations, buckets)
	if err != nil {
		return nil, err
	}
	m.buckets = m.grid(m.gridCounts(buckets + m.spare()))
	m.fit(observations)
	return m, nil
}

// gridCounts shares buckets among the axes as evenly as their sizes allow.
func (m *Model) gridCounts(buckets int) []int {
	counts := slices.Repeat([]int{1}, len(m.axes))
	cells := func() int {
		product := 1
		for i, n := range counts {
			if m.axes[i].Null {
				n++
			}
			product *= n
		}
		return product
	}
	for grown := true; grown; {
		grown = false
		for i := range counts {
			counts[i]++
			if float64(counts[i]) > m.axes[i].size || cells() > buckets {
				counts[i]--
			} else {
				grown = true
			}
		}
	}
	return counts
}

// grid returns the boxes from cutting each axis's values into equal parts, with NULL apart.
func (m *Model) grid(counts []int) []box {
	boxes := []box{nil}
	for i, a := range m.axes {
		edge := func(n int) float64 { return math.Round(a.size * float64(n) / float64(counts[i])) }
		var longer []box
		for _, b := range boxes {
			for n := range counts[i] {
				longer = append(longer, append(slices.Clone(b), interval{edge(n), edge(n + 1)}))
			}
			if a.Null {
				longer = append(longer, append(slices.Clone(b), interval{a.size, a.size + 1}))
			}
		}
		boxes = longer
	}
	return boxes
}
