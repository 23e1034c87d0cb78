//! bmp
