//! Drivers that go through the Linux kernel.
