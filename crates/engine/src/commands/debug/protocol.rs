//! DEBUG PROTOCOL. Client libraries test against these exact values.

use crate::commands::prelude::*;

const UNKNOWN_TYPE: &str = "Wrong protocol type name. Please use one of the following: \
    string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false";

pub(super) fn sample(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let reply = &mut *cx.reply;
    match args.bytes()?.to_ascii_lowercase().as_slice() {
        b"string" => reply.bulk("Hello World"),
        b"integer" => reply.integer(12345),
        b"double" => reply.double_text("3.141"),
        b"bignum" => reply.big_number("1234567999999999999999999999999999999"),
        b"null" => reply.null(),
        b"true" => reply.boolean(true),
        b"false" => reply.boolean(false),
        b"verbatim" => reply.verbatim(b"txt", "This is a verbatim\nstring"),
        b"array" => {
            reply.array(3);
            (0..3).for_each(|number| reply.integer(number));
        }
        b"set" => {
            reply.set(3);
            (0..3).for_each(|number| reply.integer(number));
        }
        b"map" => {
            reply.map(3);
            for number in 0..3 {
                reply.integer(number);
                reply.boolean(number == 1);
            }
        }
        b"attrib" => {
            if reply.is_resp3() {
                reply.attribute(1);
                reply.bulk("key-popularity");
                reply.array(2);
                reply.bulk("key:123");
                reply.integer(90);
            }
            reply.bulk("Some real reply following the attribute");
        }
        b"push" if !reply.is_resp3() => {
            return Err(Error::Message("RESP2 is not supported by this command"));
        }
        b"push" => {
            reply.bulk("Some real reply following the push reply");
            if let Some(push) = cx.server.clients.pushes(cx.client.id) {
                push.push(2);
                push.bulk("server-cpu-usage");
                push.integer(42);
            }
        }
        _ => return Err(Error::Message(UNKNOWN_TYPE)),
    }
    Ok(())
}
