import { applyDecorators } from '@nestjs/common';
import { IsString, Length, NotContains, ValidateIf } from 'class-validator';

export interface Post {
  id: number;
  title: string;
  body: string;
}

/** PostgreSQL can't store NUL in text. */
const IsText = (maxLength: number): PropertyDecorator =>
  applyDecorators(IsString(), Length(1, maxLength), NotContains('\0', { message: '$property must not contain NUL' }));

/** Unlike `IsOptional`, it does not let `null` through. */
const MayBeAbsent = (): PropertyDecorator => ValidateIf((_dto, value) => value !== undefined);

export class CreatePostDto {
  @IsText(200)
  title!: string;

  @IsText(20_000)
  body!: string;
}

export class UpdatePostDto {
  @MayBeAbsent()
  @IsText(200)
  title?: string;

  @MayBeAbsent()
  @IsText(20_000)
  body?: string;
}

export class SearchDto {
  @IsText(200)
  text!: string;
}
