//! Opening users' files.
