// Package ahist implements Guha, Koudas and Shim, "Approximation and Streaming
// Algorithms for Histogram Construction Problems": histograms of B buckets whose
// error is at most 1 + ε times the least, under any well-behaved [partition.Cost].
//
//	[Approximate]     AHIST-L-Δ  all data at hand; the fastest
//	[NewSmall]        AHIST-S    a stream, an item at a time
//	[NewBlocked]      AHIST-B    a stream, a block at a time; far faster
//	[NewWindow]                  the latest items of a stream
//
// The exact V-optimal histogram is [partition.Optimal].
package ahist
