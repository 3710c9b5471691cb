import type { Codec } from 'nestjs-rsocket';
import protobuf from 'protobufjs';

export const protobufCodec: Codec = {
  mimeTypes: ['application/x-protobuf', 'application/vnd.google.protobuf'],

  encode(value) {
    if (!(value instanceof protobuf.Message)) throw new TypeError('Make the value with Type.create().');
    return value.$type.encode(value).finish();
  },

  decode(bytes, { type }) {
    if (!(type instanceof protobuf.Type)) throw new TypeError('Give the message type in the option "type".');
    return type.decode(bytes);
  },
};
