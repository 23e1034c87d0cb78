//! egp
