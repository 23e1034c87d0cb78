//! pup_host
