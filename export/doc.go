// Package export is the public face of writing: it stores histograms, gives them
// to the planner and takes them back, and reads and writes their files.
//
// To improve the planner's estimates of a column:
//
//  1. Read it with package sampling, in a transaction of [pgsource.Conn.Inspect].
//  2. Build a histogram with package builders, and put it in a [Stored] with the [Probes] of what was read.
//  3. Call [Apply]. It checks the rights, saves, installs and measures as the command does.
//
// [Revert] undoes that. [Store] only saves, and [Load], [List] and [History] read
// what is saved. [NewJSONWriter] and [ReadFile] move histograms between databases.
//
// The names that are marked as deprecated are the steps of those, without their checks.
package export
