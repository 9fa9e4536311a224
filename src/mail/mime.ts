import type MimeNode from 'nodemailer/lib/mime-node';
import { encode, wrap } from 'nodemailer/lib/qp';

/**
 * The text of a message whose parts are all strings. Nodemailer still makes the headers and the
 * encoding. Its own writer passes each mail through a dozen streams, which is slow.
 */
export function writeMime(node: MimeNode): string {
  // The boundary is chosen as the headers are built.
  const head = `${node.buildHeaders()}\r\n\r\n`;
  const { boundary, childNodes, content = '' } = node;
  if (boundary) {
    const parts = childNodes.map((child) => `--${boundary}\r\n${writeMime(child)}\r\n`);
    return `${head}${parts.join('')}--${boundary}--\r\n`;
  }
  const encoding = node.getTransferEncoding();
  if (typeof content !== 'string' || encoding === 'base64')
    throw new Error('A part of a mail must be plain or quoted-printable text');
  return head + (encoding === 'quoted-printable' ? wrap(encode(content)) : content);
}
