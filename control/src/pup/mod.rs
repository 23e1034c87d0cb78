//! pup
