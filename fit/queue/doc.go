// Package queue computes how queues behave: by exact formulas where they
// exist, and by seeded simulation of a [System] where they do not.
//
// Rates are per second and times are in seconds. Probabilities, quantiles
// among them, run from 0 to 1.
package queue
