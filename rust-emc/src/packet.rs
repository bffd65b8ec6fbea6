//! What a policy may know about a packet besides its hash.

/// Header fields for the policies that ask for them. Numbers are in host byte
/// order, and whatever the packet lacks is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Packet {
    /// Arrival time in microseconds, on any clock that runs forward.
    pub time_us: u64,
    /// Source address. IPv4 is mapped into IPv6, as `::ffff:a.b.c.d`.
    pub src_addr: [u8; 16],
    /// Destination address, likewise.
    pub dst_addr: [u8; 16],
    /// Frame length in bytes.
    pub length: u32,
    /// TCP or UDP source port.
    pub src_port: u16,
    /// TCP or UDP destination port.
    pub dst_port: u16,
    /// TCP flags, with FIN in the lowest bit.
    pub tcp_flags: u16,
    /// IPv4's flags and fragment offset, as the one 16-bit field.
    pub fragment: u16,
    /// IP protocol number.
    pub protocol: u8,
}

impl Packet {
    /// Stands in where the caller gave none.
    pub(crate) const UNKNOWN: Self = Self {
        time_us: 0,
        src_addr: [0; 16],
        dst_addr: [0; 16],
        length: 0,
        src_port: 0,
        dst_port: 0,
        tcp_flags: 0,
        fragment: 0,
        protocol: 0,
    };
}
