//! kernel_mirror
