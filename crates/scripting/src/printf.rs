//! Numbers and strings laid out as C's `printf` does it.

use std::iter::repeat_n;

/// What stands between a `%` and its conversion letter.
#[derive(Clone, Copy, Default)]
pub(crate) struct Layout<'a> {
    /// Any of `-+ #0`.
    pub(crate) flags: &'a [u8],
    pub(crate) width: usize,
    pub(crate) precision: Option<usize>,
}

impl Layout<'_> {
    pub(crate) fn with_precision(precision: usize) -> Self {
        Self { precision: Some(precision), ..Self::default() }
    }

    /// `%s`
    pub(crate) fn text(self, output: &mut Vec<u8>, text: &[u8]) {
        let shown = self.precision.and_then(|length| text.get(..length)).unwrap_or(text);
        self.pad(output, "", 0, shown);
    }

    /// `%d`
    pub(crate) fn signed(self, output: &mut Vec<u8>, integer: i64) {
        let mut buffer = itoa::Buffer::new();
        self.integer(output, self.sign(integer < 0), buffer.format(integer.unsigned_abs()));
    }

    /// `%o`, `%u`, `%x` or `%X`
    pub(crate) fn unsigned(mut self, output: &mut Vec<u8>, conversion: u8, integer: u64) {
        let (mut marker, digits) = match conversion {
            b'o' => ("0", format!("{integer:o}")),
            b'x' => ("0x", format!("{integer:x}")),
            b'X' => ("0X", format!("{integer:X}")),
            _ => ("", integer.to_string()),
        };
        // All that marks an octal number is a zero in front, which it may have already.
        if conversion == b'o' && self.has(b'#') {
            self.precision = self.precision.map(|precision| precision.max(1));
            if self.precision > Some(digits.len()) {
                marker = "";
            }
        }
        self.integer(output, if self.has(b'#') && integer != 0 { marker } else { "" }, &digits);
    }

    /// `%e`, `%E`, `%f`, `%g` or `%G`
    pub(crate) fn float(self, output: &mut Vec<u8>, conversion: u8, number: f64) {
        let (magnitude, precision) = (number.abs(), self.precision.unwrap_or(6));
        let mut buffer = itoa::Buffer::new();
        let mut text;
        let digits = if let (b'g', Some(whole)) = (conversion, self.as_whole(magnitude, precision))
        {
            buffer.format(whole)
        } else {
            text = match conversion {
                _ if magnitude.is_nan() => "nan".to_owned(),
                _ if magnitude.is_infinite() => "inf".to_owned(),
                b'f' => self.fixed(magnitude, precision),
                b'e' | b'E' => self.scientific(magnitude, precision),
                _ => self.general(magnitude, precision.max(1)),
            };
            if conversion.is_ascii_uppercase() {
                text.make_ascii_uppercase();
            }
            &text
        };
        let sign = self.sign(number.is_sign_negative());
        let zeroes = if number.is_finite() { self.filling(sign, digits) } else { 0 };
        self.pad(output, sign, zeroes, digits.as_bytes());
    }

    /// The number, if `%g` shows it as a plain integer. Most are, and those are quick to write.
    fn as_whole(self, magnitude: f64, precision: usize) -> Option<u64> {
        let (whole, bound) = (magnitude as u64, 10u64.checked_pow(precision as u32)?);
        (whole as f64 == magnitude && whole < bound && !self.has(b'#')).then_some(whole)
    }

    fn fixed(self, magnitude: f64, decimals: usize) -> String {
        format!("{magnitude:.decimals$}{}", self.lone_point(decimals))
    }

    fn scientific(self, magnitude: f64, decimals: usize) -> String {
        let (mantissa, exponent) = split_exponent(magnitude, decimals);
        format!("{mantissa}{}e{exponent:+03}", self.lone_point(decimals))
    }

    fn general(self, magnitude: f64, digits: usize) -> String {
        let (mantissa, exponent) = split_exponent(magnitude, digits - 1);
        let is_fixed = (-4..digits as i32).contains(&exponent);
        let mut text = match is_fixed {
            true => self.fixed(magnitude, (digits as i32 - 1 - exponent) as usize),
            false => mantissa + self.lone_point(digits - 1),
        };
        if !self.has(b'#') && text.contains('.') {
            text.truncate(text.trim_end_matches('0').trim_end_matches('.').len());
        }
        if is_fixed { text } else { format!("{text}e{exponent:+03}") }
    }

    fn lone_point(self, decimals: usize) -> &'static str {
        if decimals == 0 && self.has(b'#') { "." } else { "" }
    }

    fn integer(self, output: &mut Vec<u8>, prefix: &str, digits: &str) {
        let digits = if (self.precision, digits) == (Some(0), "0") { "" } else { digits };
        let zeroes = match self.precision {
            Some(least) => least.saturating_sub(digits.len()),
            None => self.filling(prefix, digits),
        };
        self.pad(output, prefix, zeroes, digits.as_bytes());
    }

    /// How many zeroes the `0` flag puts before the digits.
    fn filling(self, prefix: &str, digits: &str) -> usize {
        let width = if self.has(b'0') && !self.has(b'-') { self.width } else { 0 };
        width.saturating_sub(prefix.len() + digits.len())
    }

    fn pad(self, output: &mut Vec<u8>, prefix: &str, zeroes: usize, body: &[u8]) {
        let spaces = self.width.saturating_sub(prefix.len() + zeroes + body.len());
        let (before, after) = if self.has(b'-') { (0, spaces) } else { (spaces, 0) };
        output.extend(repeat_n(b' ', before));
        output.extend_from_slice(prefix.as_bytes());
        output.extend(repeat_n(b'0', zeroes));
        output.extend_from_slice(body);
        output.extend(repeat_n(b' ', after));
    }

    fn sign(self, negative: bool) -> &'static str {
        match negative {
            true => "-",
            false if self.has(b'+') => "+",
            false if self.has(b' ') => " ",
            false => "",
        }
    }

    fn has(self, flag: u8) -> bool {
        self.flags.contains(&flag)
    }
}

fn split_exponent(magnitude: f64, decimals: usize) -> (String, i32) {
    let mut text = format!("{magnitude:.decimals$e}");
    let end = text.find('e').expect("it has an exponent");
    let exponent = text[end + 1..].parse().expect("the exponent is an integer");
    text.truncate(end);
    (text, exponent)
}
