// Package merging implements Acharya, Diakonikolas, Hegde, Li and Schmidt, "Fast
// and Near-Optimal Algorithms for Approximating Distributions by Histograms".
//
// Each algorithm takes any well-behaved [partition.Cost], which is the paper's
// projection oracle: [partition.Squared] gives its histograms and
// [partition.Polynomial] its piecewise polynomials. A dense input is a cost over
// its values. For a sparse one, [Runs] makes one item of each stretch of zeros,
// so that time depends on the nonzeros and never on the size of the domain.
//
// Bounds below are on the sum of squared errors, the square of the paper's norm.
// The functions fail only for invalid parameters, or when their context ends.
package merging
