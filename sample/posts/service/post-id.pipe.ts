import { BadRequestException, Injectable, type PipeTransform } from '@nestjs/common';

const MAX_ID = 2 ** 31 - 1;

/** `ParseIntPipe` would let through numbers that the database's `integer` can't hold. */
@Injectable()
export class PostIdPipe implements PipeTransform<string, number> {
  transform(text: string): number {
    if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_ID) return Number(text);
    throw new BadRequestException(`id must be a whole number from 1 to ${MAX_ID}`);
  }
}
