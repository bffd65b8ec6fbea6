//! Link layers: finding the IP packet in a captured frame.

use pcap_parser::Linktype;

use crate::flow::{IpPacket, be16};

/// The Ethernet addresses of the frames that we make.
pub(crate) const SRC_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
pub(crate) const DST_MAC: [u8; 6] = [2, 0, 0, 0, 0, 2];

pub(crate) const ETHERNET_LEN: usize = 14;
pub(crate) const IPV4: u16 = 0x0800;
pub(crate) const IPV6: u16 = 0x86dd;

/// One packet of a capture.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    pub(crate) link: Linktype,
    /// The bytes that were captured.
    pub data: &'a [u8],
    /// Its length on the wire.
    pub wire_len: u32,
    /// Seconds since the epoch, if the capture tells.
    pub time: Option<f64>,
    /// What the switch knew of it, if it is from a recording.
    pub pass: Option<Pass>,
}

/// One pass of a packet through the datapath.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pass {
    /// What the cache looked it up by.
    pub hash: u32,
    /// Whether it came from an earlier pass, and not from a port.
    pub recirculated: bool,
}

impl<'a> Frame<'a> {
    /// The EtherType, and what follows the link header. `None` if the link type
    /// is not known to carry IP, or its header is cut short.
    #[must_use]
    pub fn network(&self) -> Option<(u16, &'a [u8])> {
        let (type_offset, header_len) = layout(self.link)?;
        let payload = self.data.get(header_len..)?;
        let ether_type = match type_offset {
            Some(offset) => be16(self.data, offset)?,
            None => type_by_ip_version(payload)?,
        };
        Some((ether_type, payload))
    }

    /// The frame's outer IP packet. VLAN tags and MPLS labels are skipped.
    #[must_use]
    pub fn flow(&self) -> Option<IpPacket> {
        let (mut ether_type, mut rest) = self.network()?;
        loop {
            let next_type = match ether_type {
                IPV4 | IPV6 => break,
                0x8100 | 0x88a8 | 0x9100 => be16(rest, 2)?,
                0x8847 | 0x8848 if rest.get(2)? & 1 == 0 => ether_type,
                0x8847 | 0x8848 => type_by_ip_version(rest.get(4..)?)?,
                _ => return None,
            };
            (ether_type, rest) = (next_type, rest.get(4..)?);
        }
        IpPacket::parse(self.data, self.data.len() - rest.len())
    }

    /// Its time in microseconds since the epoch.
    #[must_use]
    #[expect(
        clippy::cast_possible_truncation,
        clippy::cast_sign_loss,
        reason = "saturates"
    )]
    pub fn time_us(&self) -> Option<u64> {
        self.time.map(|seconds| (seconds * 1e6).round() as u64)
    }

    /// Puts in `headers` as much of the frame as OVS may parse, as Ethernet and
    /// padded with zeros. Returns that frame's length on the wire, and where in
    /// it `packet` starts.
    pub(crate) fn ethernet_headers(
        &self,
        packet: Option<&IpPacket>,
        headers: &mut Vec<u8>,
    ) -> Option<(usize, usize)> {
        const TCP_LEN: usize = 20;
        const OTHER_HEADERS_LEN: usize = 256;
        const MAX_HEADERS_LEN: usize = 2048;

        let (ether_type, payload) = self.network()?;
        let link_len = self.data.len() - payload.len();
        let as_ethernet = |offset: usize| offset - link_len + ETHERNET_LEN;
        let length = as_ethernet(self.wire_len as usize);
        let parsed_len = match packet {
            Some(packet) if packet.tuple.ports.is_some() => as_ethernet(packet.offsets.1) + TCP_LEN,
            _ => OTHER_HEADERS_LEN,
        };

        headers.clear();
        if self.link == Linktype::ETHERNET {
            headers.extend(&self.data[..ETHERNET_LEN]);
        } else {
            headers.extend(
                DST_MAC
                    .iter()
                    .chain(&SRC_MAC)
                    .chain(&ether_type.to_be_bytes()),
            );
        }
        headers.extend(payload.iter().take(parsed_len));
        headers.resize(parsed_len.min(length).min(MAX_HEADERS_LEN), 0);
        Some((
            length,
            packet.map_or(0, |packet| as_ethernet(packet.offsets.0)),
        ))
    }

    /// The name of its link type, if that is not one that we can read.
    #[must_use]
    pub fn unsupported_link(&self) -> Option<String> {
        layout(self.link).is_none().then(|| match self.link.0 {
            105 => "IEEE 802.11 (105)".to_owned(),
            127 => "IEEE 802.11 radiotap (127)".to_owned(),
            239 => "NFLOG (239)".to_owned(),
            253 => "netlink (253)".to_owned(),
            number => format!("number {number}"),
        })
    }
}

/// Where the link header has its EtherType, if anywhere, and how long it is.
fn layout(link: Linktype) -> Option<(Option<usize>, usize)> {
    // Some systems write their own DLT_RAW, 12 or 14, into the file.
    const OTHER_RAW: [Linktype; 2] = [Linktype(12), Linktype(14)];
    match link {
        Linktype::ETHERNET => Some((Some(12), ETHERNET_LEN)),
        Linktype::LINUX_SLL => Some((Some(14), 16)),
        Linktype::LINUX_SLL2 => Some((Some(0), 20)),
        // Their address families differ between systems, but IP says which it is.
        Linktype::NULL | Linktype::LOOP => Some((None, 4)),
        Linktype::RAW | Linktype::IPV4 | Linktype::IPV6 => Some((None, 0)),
        _ => OTHER_RAW.contains(&link).then_some((None, 0)),
    }
}

fn type_by_ip_version(packet: &[u8]) -> Option<u16> {
    match packet.first()? >> 4 {
        4 => Some(IPV4),
        6 => Some(IPV6),
        _ => None,
    }
}
