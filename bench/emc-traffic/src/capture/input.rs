//! A capture file's bytes, decompressed if its content calls for that.

use std::fs::File;
use std::io::{self, BufReader, Cursor, ErrorKind, Read};
use std::path::Path;
use std::sync::OnceLock;

/// The pcap parser forgets why a read failed, and takes a short read at the
/// start for a short file. This reader fills its buffers, and turns a failure
/// into the end of the data, keeping the cause.
pub(super) struct Input<'a> {
    source: Box<dyn Read + Send>,
    failure: &'a OnceLock<io::Error>,
}

impl<'a> Input<'a> {
    pub fn open(path: &Path, failure: &'a OnceLock<io::Error>) -> io::Result<Self> {
        let mut file = File::open(path)?;
        let mut magic = Vec::new();
        file.by_ref().take(6).read_to_end(&mut magic)?;
        let raw = BufReader::new(Cursor::new(magic.clone()).chain(file));
        let source: Box<dyn Read + Send> = match *magic {
            [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(raw)),
            [0xfd, b'7', b'z', b'X', b'Z', 0] => {
                Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(raw))
            }
            // The second form is a skippable frame, with which pzstd starts.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                Box::new(zstd::Decoder::with_buffer(raw)?)
            }
            _ => Box::new(raw),
        };
        Ok(Self { source, failure })
    }
}

impl Read for Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() && self.failure.get().is_none() {
            match self.source.read(&mut buffer[filled..]) {
                Ok(0) => break,
                Ok(read) => filled += read,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => drop(self.failure.set(error)),
            }
        }
        Ok(filled)
    }
}
