//! Experimental Ethernet.
