//! Microflows.

use std::net::IpAddr;

use etherparse::{IpNumber, LaxIpSlice};

/// The one-way 5-tuple of a packet's outer IP header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FiveTuple {
    /// Source address.
    pub src: IpAddr,
    /// Destination address.
    pub dst: IpAddr,
    /// The protocol after any IPv6 extension headers.
    pub protocol: u8,
    /// Source and destination port, for TCP and UDP other than later fragments.
    pub ports: Option<(u16, u16)>,
}

impl FiveTuple {
    /// Reads an IP packet, which may be cut short anywhere after its IP header.
    /// Also gives the offset of the header that follows.
    #[must_use]
    pub fn parse(packet: &[u8]) -> Option<(Self, usize)> {
        let (ip, _) = LaxIpSlice::from_slice(packet).ok()?;
        let transport = ip.payload();
        let has_ports = matches!(transport.ip_number, IpNumber::TCP | IpNumber::UDP);
        let ports = match *transport.payload {
            [a, b, c, d, ..] if has_ports && !is_later_fragment(&ip) => {
                Some((u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d])))
            }
            _ => None,
        };
        let tuple = Self {
            src: ip.source_addr(),
            dst: ip.destination_addr(),
            protocol: transport.ip_number.0,
            ports,
        };
        Some((
            tuple,
            transport.payload.as_ptr().addr() - packet.as_ptr().addr(),
        ))
    }
}

fn is_later_fragment(ip: &LaxIpSlice<'_>) -> bool {
    match ip {
        LaxIpSlice::Ipv4(ip) => ip.header().fragments_offset().value() != 0,
        LaxIpSlice::Ipv6(ip) => ip.extensions().clone().into_iter().any(|extension| {
            matches!(extension, etherparse::Ipv6ExtensionSlice::Fragment(header)
                if header.fragment_offset().value() != 0)
        }),
    }
}
