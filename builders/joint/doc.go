// Package joint builds histograms over several columns.
//
// [Build] cuts the rows into boxes, always halving the box that queries would
// misjudge most, and shrinks each box around its rows, so that the empty space
// beside correlated columns belongs to none. A histogram of each column alone
// says how rows spread within a box.
package joint
