// Package partition holds what the builders share: the [Cost] of a bucket, the
// costs that the papers define, and the dynamic program, [Optimal], that finds
// the cheapest partition under any of them.
package partition
