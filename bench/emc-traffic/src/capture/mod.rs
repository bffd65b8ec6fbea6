//! Reading pcap and pcapng files, plain or compressed with gzip, xz or zstd.

mod input;

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::OnceLock;

use anyhow::{Context, Result, anyhow, bail};
use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, Linktype, PcapBlockOwned, PcapError, create_reader};

use crate::link::Frame;
use input::Input;

/// Sixteen times the largest snap length that libpcap writes.
const MAX_RECORD_MIB: usize = 4;

/// Calls `visit` with each packet of the file until it breaks. Returns warnings
/// about what could not be used.
///
/// A file that is cut off gives its whole packets and a warning. A file whose
/// packets all have a link type without IP is an error.
pub fn read(
    path: &Path,
    visit: impl FnMut(Frame<'_>) -> Result<ControlFlow<()>>,
) -> Result<Vec<String>> {
    read_frames(path, visit).with_context(|| format!("cannot read {}", path.display()))
}

fn read_frames(
    path: &Path,
    mut visit: impl FnMut(Frame<'_>) -> Result<ControlFlow<()>>,
) -> Result<Vec<String>> {
    let failure = OnceLock::new();
    let mut packets = 0_u64;
    let mut unsupported = BTreeMap::<String, u64>::new();
    let parsed = parse(Input::open(path, &failure)?, |frame| {
        packets += 1;
        if let Some(link) = frame.unsupported_link() {
            *unsupported.entry(link).or_default() += 1;
        }
        visit(frame)
    });

    let ending = match failure.into_inner() {
        None if packets > 0 => parsed.with_context(|| format!("after {packets} packets")),
        None => parsed,
        Some(error) if error.kind() == ErrorKind::UnexpectedEof => parsed.map(|_| Ending::CutOff),
        Some(error) => Err(anyhow!(error)),
    }?;

    let mut warnings = Vec::new();
    for (link, count) in unsupported {
        if count == packets {
            bail!(
                "its link type is {link}, but only Ethernet, Linux cooked, \
                 loopback and raw IP captures can be used"
            );
        }
        warnings.push(format!(
            "{count} packets have link type {link}, which cannot be used"
        ));
    }
    if ending == Ending::CutOff {
        warnings.push(format!("the file is cut off after {packets} whole packets"));
    }
    Ok(warnings)
}

#[derive(PartialEq)]
enum Ending {
    Clean,
    CutOff,
}

fn parse(
    input: Input<'_>,
    mut visit: impl FnMut(Frame<'_>) -> Result<ControlFlow<()>>,
) -> Result<Ending> {
    let mut reader = create_reader(MAX_RECORD_MIB << 20, input).map_err(|error| match error {
        PcapError::Eof => anyhow!("the file is empty"),
        _ => anyhow!("it is not a pcap or pcapng file, plain or in gzip, xz or zstd"),
    })?;
    let mut interfaces = Interfaces::default();
    loop {
        match reader.next() {
            Ok((length, block)) => {
                if let Some(frame) = interfaces.frame(&block)? {
                    if visit(frame)?.is_break() {
                        return Ok(Ending::Clean);
                    }
                }
                reader.consume_noshift(length);
            }
            Err(PcapError::Incomplete(_)) => {
                reader.refill().map_err(|error| anyhow!("{error}"))?;
            }
            Err(PcapError::Eof) => return Ok(Ending::Clean),
            Err(PcapError::UnexpectedEof) => return Ok(Ending::CutOff),
            Err(PcapError::BufferTooSmall) => {
                bail!("a record is damaged, or longer than {MAX_RECORD_MIB} MiB")
            }
            Err(_) => bail!("a record is damaged"),
        }
    }
}

struct Interface {
    link: Linktype,
    snap_len: u32,
    ticks_per_second: f64,
    offset_seconds: f64,
}

/// The interfaces of the current section. A pcap file has one.
#[derive(Default)]
struct Interfaces(Vec<Interface>);

impl Interfaces {
    fn get(&self, id: u32) -> Result<&Interface> {
        self.0
            .get(id as usize)
            .with_context(|| format!("a packet names interface {id}, which is not described"))
    }

    /// The packet in `block`, if it is not a block that describes interfaces.
    fn frame<'a>(&mut self, block: &'a PcapBlockOwned<'_>) -> Result<Option<Frame<'a>>> {
        let (interface, data, wire_len, time) = match block {
            PcapBlockOwned::Legacy(packet) => {
                let interface = self.get(0)?;
                let fraction = f64::from(packet.ts_usec) / interface.ticks_per_second;
                let time = f64::from(packet.ts_sec) + fraction;
                (interface, packet.data, packet.origlen, Some(time))
            }
            PcapBlockOwned::NG(Block::EnhancedPacket(packet)) => {
                let interface = self.get(packet.if_id)?;
                let ticks = u64::from(packet.ts_high) << 32 | u64::from(packet.ts_low);
                let time = interface.offset_seconds + ticks as f64 / interface.ticks_per_second;
                (interface, packet.packet_data(), packet.origlen, Some(time))
            }
            PcapBlockOwned::NG(Block::SimplePacket(packet)) => {
                let interface = self.get(0)?;
                let data = packet.packet_data();
                // Beyond the snap length there is only the block's padding.
                let snapped = data.get(..interface.snap_len as usize);
                let data = snapped.filter(|data| !data.is_empty()).unwrap_or(data);
                (interface, data, packet.origlen, None)
            }
            other => {
                self.describe(other);
                return Ok(None);
            }
        };
        Ok(Some(Frame {
            link: interface.link,
            data,
            wire_len: wire_len.max(data.len().try_into()?),
            time,
        }))
    }

    fn describe(&mut self, block: &PcapBlockOwned<'_>) {
        match block {
            PcapBlockOwned::LegacyHeader(header) => self.0.push(Interface {
                // The upper bits tell whether frames end in a check sequence.
                link: Linktype(header.network.0 & 0xffff),
                snap_len: header.snaplen,
                ticks_per_second: if header.is_nanosecond_precision() {
                    1e9
                } else {
                    1e6
                },
                offset_seconds: 0.0,
            }),
            PcapBlockOwned::NG(Block::SectionHeader(_)) => self.0.clear(),
            PcapBlockOwned::NG(Block::InterfaceDescription(interface)) => self.0.push(Interface {
                link: interface.linktype,
                snap_len: interface.snaplen,
                ticks_per_second: interface.ts_resolution().map_or(1e6, |ticks| ticks as f64),
                offset_seconds: interface.ts_offset() as f64,
            }),
            _ => {}
        }
    }
}
