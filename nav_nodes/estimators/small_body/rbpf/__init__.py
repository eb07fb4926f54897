"""The Rao-Blackwellized particle filter of Cocaud and Kubota."""
