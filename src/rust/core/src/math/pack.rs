//! The values of neighbouring units, which vector instructions take together.

/// Units in a pack. Several native vectors wide, so that their instructions overlap.
pub const LANES: usize = 32;

pub type Pack = [f32; LANES];
