//! A text's lines and their cells, in whichever encoding and with whichever ending.

use std::io::{BufRead, BufReader};

use anyhow::{Result, ensure};
use csv_core::ReadRecordResult;
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

use crate::capture::input::Input;

const MAX_LINE_MIB: usize = 1;

pub(super) struct Lines<'a> {
    source: BufReader<DecodeReaderBytes<&'a mut Input, Vec<u8>>>,
    /// The latest line, without its ending.
    pub text: Vec<u8>,
    pub number: u64,
    /// That ending, unless the file ended first.
    pub ending: Option<u8>,
}

impl<'a> Lines<'a> {
    /// All that we look at is ASCII, so any code page will do as it is.
    pub fn new(input: &'a mut Input) -> Result<Self> {
        let unmarked = match input.peek(4)? {
            [1..0x80, 0, 1..0x80, 0] => Some(UTF_16LE),
            [0, 1..0x80, 0, 1..0x80] => Some(UTF_16BE),
            _ => None,
        };
        let mut decoder = DecodeReaderBytesBuilder::new();
        Ok(Self {
            source: BufReader::new(decoder.encoding(unmarked).build(input)),
            text: Vec::new(),
            number: 0,
            ending: None,
        })
    }

    /// Reads a line, unless there is none.
    pub fn advance(&mut self) -> Result<bool> {
        self.text.clear();
        self.append()
    }

    /// Likewise, but adds it to the latest.
    pub fn append(&mut self) -> Result<bool> {
        self.number += 1;
        if self.ending.take() == Some(b'\r') && self.source.fill_buf()?.starts_with(b"\n") {
            self.source.consume(1);
        }
        while self.ending.is_none() {
            let bytes = self.source.fill_buf()?;
            if bytes.is_empty() {
                return Ok(!self.text.is_empty());
            }
            let end = bytes.iter().position(|byte| matches!(byte, b'\r' | b'\n'));
            self.text.extend(&bytes[..end.unwrap_or(bytes.len())]);
            self.ending = end.map(|end| bytes[end]);
            let used = end.map_or(bytes.len(), |end| end + 1);
            self.source.consume(used);
            ensure!(
                self.text.len() <= MAX_LINE_MIB << 20,
                "line {} is longer than {MAX_LINE_MIB} MiB",
                self.number
            );
        }
        Ok(true)
    }
}

/// Splits lines at one separator, minding quotes.
pub(super) struct Splitter {
    separator: u8,
    parser: csv_core::Reader,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Splitter {
    pub fn new(separator: u8) -> Self {
        Self {
            separator,
            parser: csv_core::ReaderBuilder::new().delimiter(separator).build(),
            bytes: Vec::new(),
            ends: Vec::new(),
        }
    }

    /// The trimmed cells, or `None` if a quote is left open. In a line that is not
    /// UTF-8, all but ASCII reads as question marks.
    pub fn split(&mut self, line: &[u8]) -> Option<Vec<&str>> {
        self.bytes.resize(self.bytes.len().max(line.len() + 1), 0);
        self.ends.resize(self.ends.len().max(line.len() + 1), 0);
        self.parser.reset();
        let (_, _, length, count) = self
            .parser
            .read_record(line, &mut self.bytes, &mut self.ends);
        let (bytes, ends) = (&mut self.bytes[length..], &mut self.ends[count..]);
        let (result, .., last) = self.parser.read_record(b"\n", bytes, ends);
        if result != ReadRecordResult::Record && !line.is_empty() {
            return None;
        }

        let bytes = &mut self.bytes[..length];
        if std::str::from_utf8(bytes).is_err() {
            bytes
                .iter_mut()
                .filter(|byte| !byte.is_ascii())
                .for_each(|byte| *byte = b'?');
        }
        let mut start = 0;
        let cells = self.ends[..count + last].iter().map(|&end| {
            let cell = &self.bytes[std::mem::replace(&mut start, end)..end];
            // A space before a quote hides it from the parser.
            std::str::from_utf8(cell)
                .unwrap_or("?")
                .trim()
                .trim_matches(['"', '\''])
        });
        let padded = self.separator == b' ';
        Some(cells.filter(|cell| !(padded && cell.is_empty())).collect())
    }
}
